import numpy as np
import pandas as pd

import mixshrink as ms


def test_crossed_effects_take_out_the_bias_of_harsh_raters_who_favour_some_films():
    rng = np.random.default_rng(1)
    quality, generosity = rng.normal(0, 0.5, 60), rng.normal(0, 0.8, 150)
    serious = rng.random(60) < 0.5
    chance = np.where(serious == (generosity[:, None] < 0), 0.25, 0.03)
    rater, film = np.nonzero(rng.random((150, 60)) < chance)
    stars = rng.normal(3 + quality[film] + generosity[rater], 0.6)
    ratings = pd.DataFrame({"film": film, "rater": rater, "rating": stars})
    crossed = ms.lmer("rating ~ (1 | film) + (1 | rater)", ratings)
    corrected = crossed.predict(pd.DataFrame({"film": range(60)}), random="film")
    shrunk = ms.shrink(ratings, unit="film", value="rating", method="mixed").estimate.sort_index()
    assert np.std(corrected - quality) < np.std(shrunk - quality) / 2
