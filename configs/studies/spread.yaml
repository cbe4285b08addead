title: Intrinsic spread in training and in testing
config: ../advection_diffusion.yaml
settings: {model.loss: detached, trainer.max_epochs: 12}
grid:
  data.spread: [0.0, 0.25, 0.5, 1.0]
test_grid:
  tested on:
    "0": {data.spread: 0.0}
    "0.25": {data.spread: 0.25}
    "0.5": {data.spread: 0.5}
    "1": {data.spread: 1.0}
metrics: [test/relative_l2]
published:
  test/relative_l2:
    - [0.00443, 0.0281, 0.0388, 0.0564]
    - [0.0111, 0.0128, 0.0233, 0.0455]
    - [0.0124, 0.0107, 0.0165, 0.0295]
    - [0.0124, 0.00922, 0.0103, 0.0168]
