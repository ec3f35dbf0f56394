"""Planning studies: slower, offline questions. Import the module of the one you need.

| Module | Question |
|---|---|
| `resilience` | What does one long stop cost, and what is best done about it? |
| `design` | Which line should we buy, for how long a life? |
| `network` | How sure are we to meet demand within a maintenance budget? |
| `lot_size` | How much stock, and at what age to maintain? |
| `control_chart`, `cusum`, `run_length` | How to sample quality, and how often to maintain? |
| `sequence` | In what order to run batches, and where does maintenance go? |
| `leasing`, `wear` | How many machines to lease, for what hours, and how often to maintain them? |
| `laws` | The distributions of lives and repair times, and their fit to measurements |
| `simulations` | A second route to each study's answer |

It may import `line`, `estimate`, `_checks` and `_jit`.
"""
