title: The further bases, each on its own problem
settings: {trainer.max_epochs: 20}
grid:
  basis:
    legendre: {data: CoolingRod}
    jacobi: {data: GeneticDrift}
    laguerre: {data: AbsorbingWall}
    mapped_jacobi: {data: HeavyTails}
metrics: [test/relative_l2, test/floor]
