"""The rainfall study of the ARMS paper: is it worth modelling differences between stations?"""
