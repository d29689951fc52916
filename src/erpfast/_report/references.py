"""What a methods paragraph cites, beside the averages and denoisers, whose rows have their own."""

from .._core.method import Citation

ALDAY = Citation(
    "Alday, 2019",
    "Alday, P. M. (2019). How much baseline correction do we need in ERP research? Extended GLM "
    "model can replace baseline correction while lifting its limits. Psychophysiology, 56, e13451.",
)
HOLM = Citation(
    "Holm, 1979",
    "Holm, S. (1979). A simple sequentially rejective multiple test procedure. Scandinavian "
    "Journal of Statistics, 6, 65–70.",
)
HYVARINEN = Citation(
    "Hyvärinen, 1999",
    "Hyvärinen, A. (1999). Fast and robust fixed-point algorithms for independent component "
    "analysis. IEEE Transactions on Neural Networks, 10, 626–634.",
)
LUCK = Citation(
    "Luck et al., 2021",
    "Luck, S. J., Stewart, A. X., Simmons, A. M., & Rhemtulla, M. (2021). Standardized measurement "
    "error: a universal metric of data quality for averaged event-related potentials. "
    "Psychophysiology, 58, e13793.",
)
MARIS = Citation(
    "Maris & Oostenveld, 2007",
    "Maris, E., & Oostenveld, R. (2007). Nonparametric statistical testing of EEG- and MEG-data. "
    "Journal of Neuroscience Methods, 164, 177–190.",
)
MILLER = Citation(
    "Miller et al., 1998",
    "Miller, J., Patterson, T., & Ulrich, R. (1998). Jackknife-based method for measuring LRP "
    "onset latency differences. Psychophysiology, 35, 99–115.",
)
MNE = Citation("doi:10.5281/zenodo.592483", "MNE-Python. doi:10.5281/zenodo.592483")
PERRIN = Citation(
    "Perrin et al., 1989",
    "Perrin, F., Pernier, J., Bertrand, O., & Echallier, J. F. (1989). Spherical splines for scalp "
    "potential and current density mapping. Electroencephalography and Clinical Neurophysiology, "
    "72, 184–187.",
)
SMITH = Citation(
    "Smith & Nichols, 2009",
    "Smith, S. M., & Nichols, T. E. (2009). Threshold-free cluster enhancement: addressing "
    "problems of smoothing, threshold dependence and localisation in cluster inference. "
    "NeuroImage, 44, 83–98.",
)
SMULDERS = Citation(
    "Smulders, 2010",
    "Smulders, F. T. Y. (2010). Simplifying jackknifing of ERPs and getting more out of it: "
    "retrieving estimates of participants' latencies. Psychophysiology, 47, 387–392.",
)
ALL = (ALDAY, HOLM, HYVARINEN, LUCK, MARIS, MILLER, MNE, PERRIN, SMITH, SMULDERS)
