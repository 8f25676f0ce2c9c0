"""What the data tell of how they were measured, before an image is solved for.

| Module | Estimates | Runs |
|---|---|---|
| `survey` | Spikes, noisy coils, and an object that overfills the field of view | On the host |
| `delays` | `Delays` | On the host |
| `motion` | `Motion` | On the host |
| `estimated` | The numbers of `Estimated` models | Compiled, for each item |
| `pilot` | The coils' sensitivities and the noise level | Compiled, for each item |

`motion` and `estimated` share `projection`.
"""
