//! Survival functions as sums of the Laguerre functions ψₖ(u) = exp(−p·u)·Lₖ(2p·u), with one pole p.
//!
//! The first n of them span a space that a shift in time maps to itself, since ψₖ′ = −p·ψₖ − 2p·(ψ₀ + … + ψₖ₋₁). So a
//! delay becomes n linear equations: a matrix-exponential distribution. Each fit is by least squares, and keeps the
//! probability and the first moments exactly.

use nalgebra::{DMatrix, DVector};

/// The probability and three moments are kept. Those decide a short queue, while the higher moments of a lognormal
/// delay lie so far out in its tail that to keep them would spoil the rest.
const MAX_CONSTRAINTS: usize = 4;
/// The pole times the mean is sought from the first number up to the order, in steps of the second. A long tail needs a
/// low pole, and a narrow distribution a high one. The error changes little over one step.
const LOWEST_POLE: f64 = 0.3;
const POLE_STEP: f64 = 1.25;
/// The jump of a fixed delay would ring through all times (Gibbs), so its n coefficients are damped. Those up to half
/// the pole carry its slow part, and to damp them would leave an error that no order removes. So the filter starts at
/// 0.7 of the pole, and falls as exp(−α·x⁴) over the rest, with α = 6 + 0.15·n. The pole is half the order and one,
/// which leaves room for that. Of the values tried on the delay's Laplace transform, these converged most evenly.
const FILTER_START: f64 = 0.7;
const FILTER_STRENGTH: (f64, f64) = (6.0, 0.15);
const FILTER_POWER: i32 = 4;
const POLE_OF_FIXED: (f64, f64) = (0.5, 1.0);

/// A distribution with the mean 1, as times with their weights.
pub type Points = [(f64, f64)];

pub struct LaguerreFit {
    pub pole: f64,
    /// The coefficients of the survival function. Their sum is 1, since each function starts at 1.
    pub coefficients: DVector<f64>,
    constraints: DMatrix<f64>,
    /// The least change of the coefficients that changes one constraint by 1.
    corrections: DMatrix<f64>,
    filter: DVector<f64>,
}

impl LaguerreFit {
    /// The points must resolve the last function. With one function it is the exponential distribution.
    pub fn new(points: &Points, order: usize) -> Self {
        let constraints = constraints(order.min(MAX_CONSTRAINTS), order);
        let pole_of_fixed = (points.len() == 1).then_some(POLE_OF_FIXED.0 * order as f64 + POLE_OF_FIXED.1);
        let filter =
            DVector::from_fn(order, |degree, _| pole_of_fixed.map_or(1.0, |pole| damping(degree, order, pole)));
        let roots = DMatrix::from_diagonal(&filter.map(f64::sqrt));
        let factors = (&roots * constraints.transpose()).qr();
        let inverse = factors.r().transpose().try_inverse().expect("the moments are independent");
        let corrections = roots * factors.q() * inverse;
        let mut fit = Self { pole: 1.0, coefficients: DVector::repeat(1, 1.0), constraints, corrections, filter };
        if order > 1 {
            let poles = (0..).map(|step| LOWEST_POLE * POLE_STEP.powi(step)).take_while(|&pole| pole <= order as f64);
            let best = || poles.map(|pole| (fit.project(points, pole).1, pole)).min_by(|a, b| a.0.total_cmp(&b.0));
            fit.pole = pole_of_fixed.unwrap_or_else(|| best().map_or(1.0, |(_, pole)| pole));
            fit.coefficients = fit.project(points, fit.pole).0;
        }
        fit
    }

    /// The coefficients for a pole, and their squared error less a constant.
    fn project(&self, points: &Points, pole: f64) -> (DVector<f64>, f64) {
        let (mut means, mut moments) = (vec![0.0; self.constraints.ncols()], DVector::zeros(self.constraints.nrows()));
        for &(time, weight) in points {
            let (scaled, mut power) = (pole * time, weight);
            let (mut lower, mut value) = (0.0, weight * (-scaled).exp());
            for (degree, mean) in (0..).map(f64::from).zip(&mut means) {
                *mean += value;
                (lower, value) = (value, ((2.0 * (degree - scaled) + 1.0) * value - degree * lower) / (degree + 1.0));
            }
            for (degree, moment) in moments.iter_mut().enumerate() {
                *moment += power / degree.max(1) as f64;
                power *= scaled;
            }
        }
        let free =
            2.0 * DVector::from_vec(integrals(means.iter().map(|mean| moments[0] - mean))).component_mul(&self.filter);
        let change = &self.corrections * (moments - &self.constraints * &free);
        let error = (change.norm_squared() - free.norm_squared()) / pole;
        (free + change, error)
    }

    /// The matrix that gives the coefficients in another basis, from those in this one.
    pub fn conversion_to(&self, other: &Self) -> DMatrix<f64> {
        let (rows, columns, ratio) = (other.coefficients.len(), self.coefficients.len(), other.pole / self.pole);
        // The integrals of the products of two functions, times twice the other pole, by parts.
        let (mut free, mut above) = (DMatrix::zeros(rows, columns), vec![0.0; columns]);
        for row in 0..rows {
            let mut before = 0.0;
            for column in 0..columns {
                let product = 2.0 * (ratio - ratio * above[column] - before) / (1.0 + ratio);
                (free[(row, column)], before, above[column]) = (product, before + product, above[column] + product);
            }
        }
        let free = DMatrix::from_diagonal(&other.filter) * free;
        let mut moments = constraints(other.constraints.nrows(), columns);
        moments.row_iter_mut().zip(0..).for_each(|(mut row, degree)| row *= ratio.powi(degree));
        let projection = &other.corrections * (moments - &other.constraints * &free) + free;
        if rows.min(columns) < MAX_CONSTRAINTS {
            return projection;
        }
        // A clock that is met at a random time has the equilibrium distribution. To convert that exactly keeps all the
        // results that depend on the mean alone.
        let (own, wanted) = (self.equilibrium(), other.equilibrium());
        (wanted - &projection * &own) * own.transpose() / own.norm_squared() + projection
    }

    /// The coefficients of the survival function's integral from each time on.
    fn equilibrium(&self) -> DVector<f64> {
        let from_last = integrals(self.coefficients.iter().rev().copied());
        DVector::from_iterator(from_last.len(), from_last.into_iter().rev()) / self.pole
    }
}

fn damping(degree: usize, order: usize, pole: f64) -> f64 {
    let (start, order) = (FILTER_START * pole, order as f64);
    let share = if degree as f64 > start { (degree as f64 - start) / (order - start) } else { 0.0 };
    (-(FILTER_STRENGTH.0 + FILTER_STRENGTH.1 * order) * share.powi(FILTER_POWER)).exp()
}

/// The rate at which a unit of the function of some degree runs out, for the pole 1.
pub fn exit_rate(degree: usize) -> f64 {
    (2 * degree + 1) as f64
}

/// With the pole 1: the value of each function at 0, and then its integrals with 1, u, u² and so on.
fn constraints(count: usize, order: usize) -> DMatrix<f64> {
    let mut rows = vec![vec![1.0; order]];
    for degree in 1..count {
        rows.push(integrals(rows[degree - 1].iter().map(|lower| (degree - 1).max(1) as f64 * lower)));
    }
    DMatrix::from_fn(count, order, |row, column| rows[row][column])
}

/// With the pole 1: the integrals of the functions with some weight, from those of their negated derivatives.
fn integrals(of_derivatives: impl Iterator<Item = f64>) -> Vec<f64> {
    let next = |sum: &mut f64, of_derivative: f64| {
        let integral = of_derivative - 2.0 * *sum;
        *sum += integral;
        Some(integral)
    };
    of_derivatives.scan(0.0, next).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The sum of two exponential times, whose survival function is (1 + 2u)·exp(−2u).
    fn erlang() -> Vec<(f64, f64)> {
        let point = |step: i32| (f64::from(step) / 50.0).exp();
        (-1000..200).map(point).map(|time| (time, 4.0 * time * time * (-2.0 * time).exp() / 50.0)).collect()
    }

    fn mean(fit: &LaguerreFit, coefficients: &DVector<f64>) -> f64 {
        coefficients.iter().zip([1.0, -1.0].iter().cycle()).map(|(own, sign)| own * sign).sum::<f64>() / fit.pole
    }

    #[test]
    fn a_fit_has_the_square_integral_of_its_survival_function() {
        let fit = LaguerreFit::new(&erlang(), 12);
        assert!((fit.coefficients.norm_squared() / (2.0 * fit.pole) / 0.625 - 1.0).abs() < 1e-10);
    }

    /// The chance that a fixed delay holds no event of a Poisson stream needs all its moments.
    #[test]
    fn the_transform_of_a_fixed_delay_converges_with_the_order() {
        let error = |order| {
            let fit = LaguerreFit::new(&[(1.0, 1.0)], order);
            let ratio: f64 = (0.5 - fit.pole) / (0.5 + fit.pole);
            let terms =
                fit.coefficients.iter().zip(0..).map(|(own, degree)| own * ratio.powi(degree) / (0.5 + fit.pole));
            (1.0 - 0.5 * terms.sum::<f64>() - (-0.5_f64).exp()).abs()
        };
        assert!(error(32) < 1e-7 && error(64) < 1e-9, "{} {}", error(32), error(64));
    }

    #[test]
    fn a_conversion_keeps_the_probability_the_mean_and_the_equilibrium() {
        let [fine, coarse] = [32, 8].map(|order| LaguerreFit::new(&[(1.0, 1.0)], order));
        let conversion = fine.conversion_to(&coarse);
        let converted = &conversion * &fine.coefficients;
        assert!((converted.sum() - 1.0).abs() < 1e-12 && (mean(&coarse, &converted) - 1.0).abs() < 1e-12);
        assert!((conversion * fine.equilibrium() - coarse.equilibrium()).norm() < 1e-12);
        assert!((mean(&coarse, &coarse.equilibrium()) - 0.5).abs() < 1e-12);
    }
}
