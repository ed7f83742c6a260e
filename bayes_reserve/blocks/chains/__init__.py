"""The two development blocks that are Markov chains: `Hazards` and `Markov`.

`Hazards` is the model of Boumezoued and Devineau (2017, section 3), and its likelihood is in
`spells`. `Markov` is that of Hesselager (1994), and its likelihood is in `markov` and
`destinations`. Each fills the tables of a `chain.Chain`, from which `simulator` draws the future.
"""
