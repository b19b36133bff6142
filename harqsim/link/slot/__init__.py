"""The simulation of an OFDM slot's transmitter, channel and receiver on the resource grid."""
