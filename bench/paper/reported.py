"""The figures that the paper reports, for its own cities, trips and machine.

Each tuple is for Braunschweig, Munich and Berlin. Coverage is in percent and gaps are in points.
"""

# By cap policy and method: mean coverage, mean gap, and mean rollout time over its control's.
MAIN = {
    ("balanced", "full-set"): ((90.4, 69.7, 59.5), (0, 0, 0), (1, 1, 1)),
    ("balanced", "F(1024)"): ((90.1, 69.7, 59.5), (0.245, 0.003, 0.001), (0.073, 0.065, 0.035)),
    ("prioritized", "full-set"): ((96.8, 81.2, 69.5), (0, 0, 0), (1, 1, 1)),
    ("prioritized", "A(4096)"): ((89.8, 78.2, 66.1), (6.92, 3.01, 3.41), (0.114, 0.148, 0.090)),
    ("prioritized", "A(8192)"): ((95.0, 81.1, 69.3), (1.82, 0.12, 0.27), (0.114, 0.147, 0.090)),
}
ROLLOUT_SECONDS = {
    ("balanced", "full-set"): (24.029, 22.943, 52.685),
    ("balanced", "F(1024)"): (1.762, 1.493, 1.825),
    ("prioritized", "full-set"): (28.343, 22.931, 48.826),
    ("prioritized", "A(4096)"): (3.222, 3.383, 4.393),
    ("prioritized", "A(8192)"): (3.219, 3.360, 4.415),
}

# By K: mean coverage, rounds that omit nothing (%), omitted over added, and truncated runs.
AUDIT = {
    256: ((77.248, 64.623, 58.638), (4.4, 10.5, 24.4), (3.295, 0.748, 0.214), (11, 6, 0)),
    512: ((85.677, 69.395, 59.542), (13.3, 66.4, 95.6), (1.071, 0.046, 0.002), (11, 0, 0)),
    1024: ((90.132, 69.685, 59.546), (51.0, 100, 100), (0.140, 0, 0), (0, 0, 0)),
}

FIXED_SCORES = (90.172, 69.678, 59.547)
UPDATED_SCORES = (90.375, 69.683, 59.546)
UPDATED_CHANGE = (0.2037, 0.0049, -0.0006)
ROWS_UPDATED = (0.128, 0.050, 0.026)
UPDATED_OVER_FIXED_TIME = (2.75, 1.76, 2.32)

# Under prioritized caps, by how much fixed pools fall short of A(8192). The paper names no K.
FIXED_BELOW_ADAPTIVE = (14.1, 2.8, 4.9)

# Braunschweig's two zone versions: forbidden, coverage and sites under each, then the sites
# retained, removed, removed because forbidden, and added.
ZONE_VERSIONS = {
    "fixed": (1435, 4653, 91.609, 91.515, 540, 540, 510, 30, 22, 30),
    "updated": (1435, 4653, 91.807, 91.701, 541, 541, 511, 30, 22, 30),
}
