"""Two ways in which Stan goes from the inputs to a kernel at each pair of points. They give the same numbers."""

from dataclasses import dataclass

from bayesqq._model.kernels import Kernel
from bayesqq._stan import Fragment


@dataclass(frozen=True)
class Separation:
    """Through a matrix of pairs by inputs, which suits every kernel and any set of pairs."""

    kernel: Kernel

    def fragment(self, x: str, *, is_data: bool) -> Fragment:
        """It defines `separation`: |difference|^power, for each pair of the rows of `x`."""
        power = self.kernel.power
        named: dict[float | None, str] = {2: "square({})", 1: "abs({})"}
        line = named.get(power, "powers({}, power)").format(f"differences({x}, pairs)")
        line = f"matrix[n_pairs, n_inputs] separation = {line};"
        fragment = Fragment(prepared=line) if is_data and power else Fragment(covariance=line)
        if power is not None:
            return fragment if power in named else fragment + Fragment(data={"real power;": power})
        return fragment + Fragment(
            parameters={"real logit_power; // logit(p / 2)": 2.0},
            transformed="real power = 2 * inv_logit(logit_power);",
            priors="logit_power ~ logit_beta(4, 1);",
            labels={"logit_power": ["the power"]},
        )

    def stretched(self, factors: str) -> str:
        """The line that multiplies every kernel's roughnesses by these."""
        return f"separation = diag_post_multiply(separation, {factors});"

    def kernel_of(self, roughness: str) -> str:
        return f"{self.kernel.function}(separation * {roughness})"

    def adding_each_input(self, variances: str, roughness: str) -> str:
        """The lines that add to `R` a kernel in each input alone."""
        return f"""
            R += to_matrix({self.kernel.function}(to_vector(diag_post_multiply(separation, {roughness}))),
                           n_pairs, n_inputs) * {variances}; // a kernel in each input alone
        """


class InnerProducts(Separation):
    """The Gaussian kernel at all the pairs, from one matrix product. Where the inputs move with the parameters, this
    is quicker and smaller, and by several times if they are many.
    """

    def fragment(self, x: str, *, is_data: bool) -> Fragment:
        return Fragment(
            prepared="array[n_pairs] int above = level_pairs(counting(0, n), n); // the pairs, in an n by n matrix",
            covariance=f"matrix[n, n_inputs] centred = {x} - 0.5;",
        )

    def stretched(self, factors: str) -> str:
        return f"centred = diag_post_multiply(centred, sqrt({factors}));"

    def kernel_of(self, roughness: str) -> str:
        return f"gaussian(centred, {roughness}, 1, above)"

    def adding_each_input(self, variances: str, roughness: str) -> str:
        return f"""
            for (i in 1 : n_inputs) // a kernel in each input alone
              R += gaussian(centred[ : , i : i], {roughness}[i : i], {variances}[i], above);
        """
