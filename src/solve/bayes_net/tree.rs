//! Bucket-tree elimination: variable elimination towards the roots, then a pass back down that gives all marginals.

use super::factor::{Factor, Weight, total};
use super::order::EliminationOrder;

/// Up to this many entries in all, about 240 MB, the products of the upward pass are kept for the downward one.
const MAX_KEPT_ENTRIES: f64 = 3e7;
/// Limits the search for a sibling's message to sum from, which would be quadratic in the number of children.
const MAX_SIBLINGS_TRIED: usize = 8;

/// A product would underflow or overflow plain floats.
pub struct OutOfRange;

/// What a tree is built for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    /// Variables that can go from one table share a bucket.
    Marginals,
    /// Each variable has a bucket of its own.
    Conditionals,
}

/// The elimination of one variable, or of several.
struct Bucket<W> {
    /// Those of the message, and then its own. All tables list their variables from the last to go to the first, so
    /// that a sum over its own adds up neighbouring entries.
    variables: Vec<usize>,
    factors: Vec<Factor<W>>,
    children: Vec<usize>,
    /// The product of its factors and its children's messages, summed over its own variables.
    message: Factor<W>,
    /// The product before the sum, if it is kept, with a bound on the magnitude of its binary exponents.
    product: Option<(Factor<W>, f64)>,
}

pub struct BucketTree<'a, W> {
    sizes: &'a [usize],
    buckets: Vec<Bucket<W>>,
    /// Whether the evidence has a chance above zero.
    pub is_possible: bool,
}

/// The buckets without their tables, each after its children; and the bucket of each variable.
fn empty_buckets<W>(order: &EliminationOrder, variables: usize, purpose: Purpose) -> (Vec<Bucket<W>>, Vec<usize>) {
    let mut place = vec![usize::MAX; variables];
    order.cliques.iter().enumerate().for_each(|(position, (variable, _))| place[*variable] = position);
    let (mut buckets, mut handed_on) = (Vec::new(), vec![None::<Vec<usize>>; order.cliques.len()]);
    let mut bucket_of = vec![usize::MAX; variables];
    for (position, (variable, neighbours)) in order.cliques.iter().enumerate() {
        let mut shared = neighbours.clone();
        shared.sort_unstable_by_key(|&neighbour| std::cmp::Reverse(place[neighbour]));
        let variables = handed_on[position].take().unwrap_or_else(|| [&shared[..], &[*variable]].concat());
        match shared.last().map(|&next| place[next]) {
            Some(next)
                if purpose == Purpose::Marginals
                    && handed_on[next].is_none()
                    && order.cliques[next].1.len() + 1 == shared.len() =>
            {
                handed_on[next] = Some(variables)
            }
            _ => {
                variables[shared.len()..].iter().for_each(|&own| bucket_of[own] = buckets.len());
                let message = Factor { variables: shared, values: Vec::new() };
                buckets.push(Bucket { variables, factors: Vec::new(), children: Vec::new(), message, product: None });
            }
        }
    }
    (buckets, bucket_of)
}

impl<'a, W: Weight> BucketTree<'a, W> {
    pub fn new(
        sizes: &'a [usize],
        factors: Vec<Factor<W>>,
        order: &EliminationOrder,
        purpose: Purpose,
    ) -> Result<Self, OutOfRange> {
        let (buckets, bucket_of) = empty_buckets(order, sizes.len(), purpose);
        let first_of = |variables: &[usize]| variables.iter().map(|&variable| bucket_of[variable]).min();
        let mut tree = Self { sizes, buckets, is_possible: true };
        for factor in factors {
            match first_of(&factor.variables) {
                Some(position) => tree.buckets[position].factors.push(factor),
                None => tree.is_possible &= !factor.values[0].is_zero(),
            }
        }
        for position in 0..tree.buckets.len() {
            let (product, bucket) = (tree.product(position)?, &mut tree.buckets[position]);
            let width = bucket.variables[bucket.message.variables.len()..].iter().map(|&own| sizes[own]).product();
            bucket.message.values = product.0.values.chunks_exact(width).map(total).collect();
            bucket.product = (purpose == Purpose::Marginals && order.total <= MAX_KEPT_ENTRIES).then_some(product);
            match first_of(&bucket.message.variables) {
                Some(parent) => tree.buckets[parent].children.push(position),
                None => tree.is_possible &= !bucket.message.values[0].is_zero(),
            }
        }
        Ok(tree)
    }

    fn product(&self, position: usize) -> Result<(Factor<W>, f64), OutOfRange> {
        let bucket = &self.buckets[position];
        let mut inputs: Vec<&Factor<W>> =
            bucket.factors.iter().chain(bucket.children.iter().map(|&child| &self.buckets[child].message)).collect();
        inputs.sort_by_key(|factor| factor.values.len());
        // The product starts small, and takes on variables only as its factors bring them.
        let (mut product, mut exponent_range) = (Factor::filled(Vec::new(), self.sizes, W::from_float(1.0)), 0.0);
        for factor in inputs {
            let own = factor.exponent_range();
            exponent_range =
                if exponent_range + own > W::MAX_EXPONENT { product.exponent_range() } else { exponent_range } + own;
            if exponent_range > W::MAX_EXPONENT {
                return Err(OutOfRange);
            }
            let is_held =
                |variable: &&usize| product.variables.contains(variable) || factor.variables.contains(variable);
            product.multiply(factor, bucket.variables.iter().filter(is_held).copied().collect(), self.sizes);
        }
        if product.variables.len() < bucket.variables.len() {
            product.multiply(
                &Factor::filled(Vec::new(), self.sizes, W::from_float(1.0)),
                bucket.variables.clone(),
                self.sizes,
            );
        }
        Ok((product, exponent_range))
    }

    /// The distribution of each variable that was eliminated; nothing for the others.
    pub fn marginals(mut self) -> Result<Vec<Vec<f64>>, OutOfRange> {
        let mut marginals = vec![Vec::new(); self.sizes.len()];
        let mut from_above: Vec<Option<Factor<W>>> = vec![None; self.buckets.len()];
        for position in (0..self.buckets.len()).rev() {
            let (mut belief, exponent_range) =
                self.buckets[position].product.take().map_or_else(|| self.product(position), Ok)?;
            let Bucket { message, children, .. } = &self.buckets[position];
            let own =
                belief.calibrate(exponent_range, message, from_above[position].take(), self.sizes).ok_or(OutOfRange)?;
            marginalise_each(&own.variables, &own.values, self.sizes, &mut marginals);
            // A smaller sum is taken from a larger one where it can be, and not from the whole table again.
            let mut children = children.clone();
            children.sort_by_key(|&child| std::cmp::Reverse(self.buckets[child].message.values.len()));
            for (done, &child) in children.iter().enumerate() {
                let wanted = &self.buckets[child].message.variables;
                let earlier = children[..done]
                    .iter()
                    .rev()
                    .take(MAX_SIBLINGS_TRIED)
                    .filter_map(|&earlier| from_above[earlier].as_ref());
                let source = earlier
                    .chain([&own])
                    .filter(|sum| wanted.iter().all(|variable| sum.variables.contains(variable)))
                    .min_by_key(|sum| sum.values.len());
                from_above[child] = Some(source.unwrap_or(&belief).marginal(wanted, self.sizes));
            }
        }
        Ok(marginals)
    }

    /// The last `count` variables to be eliminated, from the very last back, each as a table of its chances given its
    /// neighbours. The variable is the last of its table.
    pub fn conditionals(self, count: usize) -> Result<Vec<Factor>, OutOfRange> {
        let conditional = |position: usize| {
            let (Factor { variables, values }, _) = self.product(position)?;
            Ok(Factor {
                values: values.chunks(self.sizes[variables[variables.len() - 1]]).flat_map(normalised).collect(),
                variables,
            })
        };
        (0..self.buckets.len()).rev().take(count).map(conditional).collect()
    }
}

/// Finds the distribution of every variable of a table in about one pass, by halving the variables.
fn marginalise_each<W: Weight>(variables: &[usize], values: &[W], sizes: &[usize], marginals: &mut [Vec<f64>]) {
    if let [only] = *variables {
        marginals[only] = normalised(values);
        return;
    }
    let (leading, trailing) = variables.split_at(variables.len() / 2);
    let mut columns = vec![W::ZERO; trailing.iter().map(|&variable| sizes[variable]).product()];
    let rows = values.chunks_exact(columns.len());
    rows.clone().for_each(|row| columns.iter_mut().zip(row).for_each(|(sum, &value)| *sum = sum.plus(value)));
    marginalise_each(leading, &rows.map(total).collect::<Vec<_>>(), sizes, marginals);
    marginalise_each(trailing, &columns, sizes, marginals);
}

fn normalised<W: Weight>(weights: &[W]) -> Vec<f64> {
    let total = total(weights);
    weights.iter().map(|weight| weight.over(total).to_float()).collect()
}
