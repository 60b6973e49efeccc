hinf:
  _target_: hinf.FastHInfinity
  theta: 0.5
