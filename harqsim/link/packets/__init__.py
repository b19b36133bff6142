"""Packets on any of a slot's PRBs: their sizes, their SINRs, and a modem and decoder for one packet at a time."""
