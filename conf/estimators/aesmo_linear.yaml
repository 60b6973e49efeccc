# aesmo without its switching term.
aesmo_linear:
  method: aesmo
  mu: 0.0
