# Example 3 as published. The paper gives no batch size; this is one batch.
data:
  class_path: WavePacket
  init_args: {order: 14, hyperbolicity: -1, frame: indicator, train_size: 100, test_size: 50}
model:
  dynamics: network
  coordinates: raw
  time_input: true
  activation: elu
  depth: 2
  width: 200
  loss: detached
  penalty: 0.02
  optimizer: sgd
  learning_rate: 1.0e-3
  momentum: 0.9
  weight_decay: 0.005
  solver: dopri5
  adjoint: true
  window: 10  # whole trajectories
  patience: 0
trainer:
  max_epochs: 1000
