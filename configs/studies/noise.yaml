title: Noise and penalty, with both frame rules
config: ../advection_diffusion.yaml
settings: {model.loss: detached, trainer.max_epochs: 12}
grid:
  data.frame: [indicator, moments]
  model.penalty: [0.01, 0.0177828, 0.0316228, 0.0562341, 0.1, 0.177828, 0.316228]  # 10^−2 to 10^−0.5
  data.noise: [0.0, 0.0001, 0.001]
metrics: [test/relative_l2]
published:
  test/relative_l2:
    - - [0.0244, 0.0478, 0.0632]
      - [0.0210, 0.0506, 0.0602]
      - [0.0133, 0.0495, 0.1117]
      - [0.0116, 0.0451, 0.1231]
      - [0.013, 0.0292, 0.0646]
      - [0.0131, 0.0283, 0.0667]
      - [0.0141, 0.0271, 0.0563]
    - [&none [null, null, null], *none, *none, *none, *none, *none, *none]
