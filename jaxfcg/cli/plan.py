"""`jaxfcg plan`."""

import time

from jaxfcg.cli.options import Inputs, Out, Physics, Recipe
from jaxfcg.io import planned, reading, saved
from jaxfcg.io.formats import table
from jaxfcg.io.targets import check_target
from jaxfcg.pipeline.plans import plan_for


def command(inputs: Inputs, out: Out, recipe: Recipe, physics: Physics) -> None:
    """Pay a trajectory's set-up once, for `reconstruct --plan`.

    The files need hold no data. Name the output as in -o spiral.plan.
    """
    start = time.perf_counter()
    planned.check_undelayed(inputs.options)
    physics.settle(inputs)
    settings = recipe.settings()
    check_target(out, reading.every_part(reading.locate_all(inputs.files)))
    if any(out.name.lower().endswith(f.suffixes) for f in table.FORMATS if f.write):
        raise ValueError(f"a plan is not a {out.suffix} file; name it as in -o {out.stem}.plan")
    saved.check_replaceable(out)
    samples = inputs.read(need_data=False)
    model = physics.model(samples)
    method = recipe.make_method(None if samples.distance else samples, bool(model))
    plan = plan_for(samples, method, **settings, model=model)
    saved.write(out, plan, planned.record(samples, inputs.options), samples.files)
    size = out.stat().st_size / 1e6
    took = time.perf_counter() - start
    print(f"wrote {out}: {type(plan.method).__name__}, {size:.3g} MB, in {took:.1f} s")
