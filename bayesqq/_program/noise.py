"""The noise, as parts. Each adds to the vector `nugget`, which goes on the diagonal of the correlation matrix."""

import numpy as np

from bayesqq._options.priors import DEFAULT_NOISE, Priors
from bayesqq._problem import Problem
from bayesqq._problem.noise import Noise
from bayesqq._program.covariance import Guess
from bayesqq._stan import Part


def nugget(problem: Problem, noise: Noise, guess: Guess) -> Part:
    """`noise` is on Stan's scale."""
    part = Part(data={"real jitter;": problem.jitter}, covariance="vector[n] nugget = rep_vector(jitter, n);")
    if problem.alike_terms:
        part += Part(covariance="nugget += (1 + jitter) * fine_scale / total * (square(scale) - 1);")
    if problem.is_adaptive and len(problem.schema.responses) > 1:
        part += Part(covariance=f"nugget += (1 + jitter) * only[level_{len(problem.terms)}];")
    if problem.has_detail:
        part += _unresolved_detail(problem, guess)
    if noise.kind == "known":
        known = Part(
            data={"vector[n] known_noise; // the variance of each point's mean": noise.known / noise.count},
            covariance="nugget += known_noise / process_variance;",
        )
        return part + known + _shared(noise)
    if noise.kind == "estimate":
        return part + _groups(noise) + _estimated(problem, noise, guess)
    return part + _groups(noise) + _pooled(noise) if noise.kind == "replicates" else part


def _shared(noise: Noise) -> Part:
    """Common random numbers also add to `R`, off the diagonal."""
    if noise.correlation is None:
        return Part()
    sd = np.sqrt(noise.known / noise.count)
    by_pair = (noise.correlation * np.outer(sd, sd))[np.tril_indices(len(sd), -1)]
    return Part(
        data={"vector[(n * (n - 1)) %/% 2] shared_noise; // the covariance of each pair's means": by_pair},
        covariance="R += shared_noise / process_variance;",
    )


def _unresolved_detail(problem: Problem, guess: Guess) -> Part:
    """White noise in the process itself, for what is finer than the runs can show."""
    count = len(problem.trend.cells)
    return Part(
        data={"int n_responses;": count, "array[n] int response_of;": problem.cell + 1},
        parameters={"vector[n_responses] log_detail;": np.full(count, 2 * np.log(guess.noise))},
        transformed="vector[n_responses] detail = exp(log_detail); // finer than the runs can show",
        priors="log_detail ~ logit_beta(0.2, 1); // nearly flat, up to the process's variance",
        covariance="nugget += detail[response_of];",
        labels={"log_detail": ["the nugget"] * count},
    )


def _groups(noise: Noise) -> Part:
    groups, group = np.unique(noise.group, return_inverse=True)
    return Part(
        data={
            "vector[n] count; // of the runs at each point": noise.count,
            "int n_groups; // of points whose noise is alike": len(groups),
            "array[n] int group;": group + 1,
        }
    )


def _estimated(problem: Problem, noise: Noise, guess: Guess) -> Part:
    """One ratio to the process's variance for each group."""
    prior, groups = (problem.priors or Priors()).noise or DEFAULT_NOISE, len(np.unique(noise.group))
    scatter = {
        "vector[n] scatter; // the sum of squares about each point's mean": noise.sample_variance * (noise.count - 1)
    }
    return Part(
        data={"real noise_mu;": prior.mu, "real noise_sigma;": prior.sigma} | ({} if problem.learns_link else scatter),
        parameters={"vector[n_groups] log_noise_ratio;": np.full(groups, np.log(guess.noise))},
        transformed="vector[n_groups] noise_ratio = jitter + exp(log_noise_ratio);",
        priors="log_noise_ratio ~ normal(noise_mu, noise_sigma);",
        covariance="nugget += noise_ratio[group] ./ count;",
        likelihood="target += -0.5 * dot_product(count - 1, log(noise_ratio)[group]); // for the scatter",
        generated="vector[n_groups] noise_variance = variance * noise_ratio;",
        labels={"log_noise_ratio": ["the noise variance"] * groups},
    )


def _pooled(noise: Noise) -> Part:
    """A variance for each point, drawn toward its group's."""
    pooled, groups, n = np.maximum(noise.pooled(), 1e-24), len(np.unique(noise.group)), len(noise.group)
    # Equal replicates show only that a variance is small, so they take the least that was seen.
    seen = noise.sample_variance / pooled > 1e-12
    least = (noise.sample_variance / pooled)[seen].min(initial=1) * pooled
    sample_variance = np.where(seen, noise.sample_variance, least)
    return Part(
        data={
            "vector[n] sample_variance;": sample_variance,
            "vector[n] anchor;": np.maximum(np.log(sample_variance), np.log(pooled) - 2 * (noise.count - 1)),
            "real noise_mu;": np.log(pooled).mean(),
        },
        parameters={
            "vector[n_groups] noise_centre;": np.full(groups, np.log(pooled).mean()),
            "real log_tau; // the spread of the points' log variances": -0.7,
            "vector[n] noise_score;": np.zeros(n),
        },
        transformed="""
            real tau = exp(log_tau);
            vector[n] log_noise = pooled_log_noise(noise_score, noise_centre[group], tau, count - 1, anchor);
        """,
        priors="""
            noise_centre ~ normal(noise_mu, 3);
            log_tau ~ normal(-0.7, 1);
            log_noise ~ pooled(noise_centre[group], tau, count - 1);
        """,
        covariance="nugget += exp(log_noise) ./ count / process_variance; // intrinsic (Chen 2013, equation 6)",
        likelihood="sample_variance ~ sampling(log_noise, count - 1);",
        generated="vector[n] noise_variance = square(y_unit) * exp(log_noise);",
        labels={
            "noise_centre": ["the noise variance"] * groups,
            "log_tau": ["the spread of the noise variances"],
            "noise_score": ["a point's noise variance"] * n,
        },
    )
