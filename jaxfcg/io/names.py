"""What the name of an array or column says about its part in the problem."""

import re
import unicodedata

from jaxfcg.io.guards import FileError

_OWNER = "(?:i|vis|data|stokesi)?"
_ROLES = {  # the first that matches a word of the name wins
    "density": r"k?dcf|dcomp|dcw|dens|density|\w+dcf",
    "sigma": _OWNER + r"(?:sigma|σ|std|stdev|stddev|err|error|uncertainty)",
    "variance": r"variance",
    "weights": _OWNER + r"(?:weights?|wgts?|wts?|ivar)",
    "flags": r"flags?|flagged",
    "real": _OWNER + r"(?:re|real)(?:part)?",
    "imag": _OWNER + r"(?:im|imag|imaginary)(?:part)?",
    "amplitude": _OWNER + r"(?:amp|ampl|amplitude|mag|magnitude|abs|modulus)",
    "phase": _OWNER + r"(?:phase|pha|phs|arg)",
    "freqs": r"\w*traj(?:ectory|ectories)?|k?(?:coords?|coordinates|locs?|locations|pos)|uvw?"
    r"|freqs?|frequency|frequencies|wavenumbers?|omega",
    "data": r"(?:k|ksp|kspace|raw)?(?:data?)|ksp|kspc|kspace|raw|signal|sig|vis|visibility"
    r"|visibilities|values?|fhat|measurements?|fid",
}
_WHOLE = {"freqs": r"k+|om|lam|lambdas?|λ|nu|xi", "data": r"y|d"}
_COMPONENTS = (
    ("kx", "ky", "kz"),
    ("k0", "k1", "k2"),
    ("k1", "k2", "k3"),
    ("fx", "fy", "fz"),
    ("u", "v"),
    ("uu", "vv"),
    ("ucoord", "vcoord"),
)
_SETTINGS = {
    "fov": ("fov", "fieldofview"),
    "shape": ("shape", "imageshape", "imshape", "imsize", "imagesize", "matrix", "matrixsize"),
    "bounds": ("bounds",),
    "sign": ("sign",),
}
_MAPPED = {  # the first that matches wins
    "other": r"\b(?:mag|magn|magnitude|abs|mask|roi|im|img|images?|anat\w*|t 2\w*|r 2\w*)\b",
    "field": r"field(?! ?of)|\b(?:d|delta)?[bf] 0\b|fmap|off ?res|\b(?:hz|df|freq\w*)\b",
    "maps": r"maps|sens|\b(?:csm|mps|smap|coils?)\b|\bb 1\b",
}
APART = ("coil", "slice", "frame", "contrast", "repetition")
"""Rows that differ in one of these never belong to one image."""

_COUNTER = rf"({'|'.join(APART)}|echo|channel|chan|ch|receiver|rx)s?(?:idx?|index|n[or]|num\w*)?"


def words(name: str) -> list[str]:
    """The words and numbers in a name, or in the last field of a struct's dotted name."""
    return re.findall(r"[^\W\d_]+|\d+", unicodedata.normalize("NFKC", name).lower())


def key(name: str) -> str:
    """A name without its struct, case and punctuation."""
    return "".join(words(name.rpartition(".")[2]) or words(name))


def role(name: str) -> tuple[str | None, int]:
    """The part that a name suggests, with 2 if the whole name says so and 1 if a word does."""
    whole = key(name)
    parts = words(name.rpartition(".")[2]) or words(name)
    if any(whole in names for names in _COMPONENTS):
        return "freqs", 2
    if whole in ("kspace", "fhat"):
        return "data", 2
    for found, pattern in _ROLES.items():
        if any(re.fullmatch(pattern, word) for word in parts):
            return found, 2 if re.fullmatch(pattern, whole) else 1
    for found, pattern in _WHOLE.items():
        if re.fullmatch(pattern, whole):
            return found, 2 if found == "freqs" else 0
    return None, 0


def is_kspace(name: str) -> bool:
    """Whether a name says that its array is in the Fourier domain."""
    return bool(re.search(r"ksp|kdat", key(name)))


def is_image(name: str) -> bool:
    """Whether a name says that its array lies on pixels, or else is a sampling mask."""
    pattern = r"im(?:g|age)?s?|recon?\w*|rss|s?maps?|mps|sens\w*|csm|masks?|pattern|psf"
    return not is_kspace(name) and any(re.fullmatch(pattern, word) for word in words(name))


def mapped(name: str) -> str | None:
    """What an array on pixels holds, by its name: "field", "maps", or something "other"."""
    spelled = " ".join(words(name.rpartition(".")[2]))
    return next((kind for kind, pattern in _MAPPED.items() if re.search(pattern, spelled)), None)


def owner(name: str) -> str:
    """What is left of the name of a real or imaginary part, an amplitude or a phase."""
    pattern = _ROLES[role(name)[0] or "real"] + "|part"
    return " ".join(word for word in words(name) if not re.fullmatch(pattern, word))


def components(names: list[str]) -> list[int]:
    """Where the coordinates of the frequencies are, if they have a name each, such as kx and ky."""
    keys = [key(name) for name in names]
    for group in _COMPONENTS:
        if all(keys.count(name) == 1 for name in group[:2]):
            return [keys.index(name) for name in group if name in keys]
    return []


def setting(name: str) -> str | None:
    """The option that a small array of this name stands for."""
    return next((option for option, names in _SETTINGS.items() if key(name) in names), None)


def counter(name: str) -> str | None:
    """What a column of this name counts, such as "coil"."""
    match = re.fullmatch(_COUNTER, key(name))
    return match and (match[1] if match[1] in (*APART, "echo") else "channel")


def split_unit(label: str) -> tuple[str, str]:
    """A column's name and unit, from the likes of "U(lambda)", "kx [1/m]" or "phase_deg"."""
    label = unicodedata.normalize("NFKC", label).strip()
    if match := re.fullmatch(r"([^(\[]+)[(\[]([^()\[\]]*)[)\]]", label):
        return match[1].strip(" _"), match[2].strip()
    suffix = (
        r"deg|degrees?|m?rad|radians?|db(?:sm|fs|[uμm]?v|[mwic])?|[uμmk]?jy|[uμm]v|[kmg]?hz"
        r"|[kmg]?lambda|wavelengths?|\w+/\w+"
    )
    if match := re.fullmatch(rf"(.+?)[ _/]({suffix})", label[:200], re.IGNORECASE):
        return match[1].strip(" _"), match[2]
    return label, ""


def columns(option: str, width: int) -> list[str]:
    """The names that the user gave to a table's columns."""
    labels = [label.strip() or "-" for label in option.split(",")]
    if len(labels) != width:
        raise FileError(
            f"--columns gives {len(labels)} names for {width} columns; name each in order, with "
            "- for one to skip"
        )
    return labels
