# The source problem. The paper gives its data alone, so the rest is Example 2's recipe.
data:
  class_path: HeatSource
  init_args: {order: 15, frame: indicator, train_size: 100, test_size: 50}
model:
  dynamics: network
  coordinates: raw
  time_input: true
  activation: elu
  depth: 2
  width: 200
  loss: detached
  penalty: 0.1
  optimizer: sgd
  learning_rate: 2.0e-4
  solver: dopri5
  adjoint: true
  window: 10  # whole trajectories
  patience: 0
trainer:
  max_epochs: 5000
