//! Variable elimination, kept as a tree so that it can also be run back down.

use super::factor::{Factor, Weight};
use super::order::Order;

/// Plain floats were not enough.
pub struct OutOfRange;

/// The elimination of one variable.
struct Bucket<W> {
    /// Its neighbours, and then the variable.
    variables: Vec<usize>,
    factors: Vec<Factor<W>>,
    children: Vec<usize>,
    /// The product of its factors and its children's messages, summed over the variable.
    message: Factor<W>,
}

pub struct Tree<'a, W> {
    sizes: &'a [usize],
    buckets: Vec<Bucket<W>>,
    /// Whether the evidence has a chance above zero.
    pub is_possible: bool,
}

impl<'a, W: Weight> Tree<'a, W> {
    pub fn new(sizes: &'a [usize], factors: Vec<Factor<W>>, order: &Order) -> Result<Self, OutOfRange> {
        let mut place = vec![usize::MAX; sizes.len()];
        order.cliques.iter().enumerate().for_each(|(position, (variable, _))| place[*variable] = position);
        let first_of = |variables: &[usize]| variables.iter().map(|&variable| place[variable]).min();
        let bucket = |(variable, neighbours): &(usize, Vec<usize>)| Bucket {
            variables: [&neighbours[..], &[*variable]].concat(),
            factors: Vec::new(),
            children: Vec::new(),
            message: Factor { variables: neighbours.clone(), values: Vec::new() },
        };
        let mut tree = Self { sizes, buckets: order.cliques.iter().map(bucket).collect(), is_possible: true };
        for factor in factors {
            match first_of(&factor.variables) {
                _ if !factor.is_safe() => return Err(OutOfRange),
                Some(position) => tree.buckets[position].factors.push(factor),
                None => tree.is_possible &= !factor.values[0].is_zero(),
            }
        }
        for position in 0..tree.buckets.len() {
            let message = tree.product(position, None)?.summed_to(&tree.buckets[position].message.variables, sizes);
            match first_of(&message.variables) {
                _ if !message.is_safe() => return Err(OutOfRange),
                Some(parent) => tree.buckets[parent].children.push(position),
                None => tree.is_possible &= !message.values[0].is_zero(),
            }
            tree.buckets[position].message = message;
        }
        Ok(tree)
    }

    fn inputs(&self, position: usize) -> impl Iterator<Item = &Factor<W>> {
        let bucket = &self.buckets[position];
        bucket.factors.iter().chain(bucket.children.iter().map(|&child| &self.buckets[child].message))
    }

    fn product(&self, position: usize, extra: Option<&Factor<W>>) -> Result<Factor<W>, OutOfRange> {
        let mut product = Factor::filled(self.buckets[position].variables.clone(), self.sizes, W::from_float(1.0));
        for factor in self.inputs(position).chain(extra) {
            product.multiply(factor, self.sizes);
            if !product.is_safe() {
                return Err(OutOfRange);
            }
        }
        Ok(product)
    }

    /// The distribution of each variable that was eliminated; nothing for the others.
    pub fn marginals(&self) -> Result<Vec<Vec<f64>>, OutOfRange> {
        let mut marginals = vec![Vec::new(); self.sizes.len()];
        let mut from_above: Vec<Option<Factor<W>>> = vec![None; self.buckets.len()];
        for (position, bucket) in self.buckets.iter().enumerate().rev() {
            let belief = self.product(position, from_above[position].take().as_ref())?;
            let own = &bucket.variables[bucket.variables.len() - 1..];
            marginals[own[0]] = shares(&belief.summed_to(own, self.sizes).values);
            let mut sums: Vec<Factor<W>> = Vec::new();
            for &child in &bucket.children {
                let message = &self.buckets[child].message;
                let known = sums.iter().position(|sum| sum.variables == message.variables).unwrap_or_else(|| {
                    sums.push(belief.summed_to(&message.variables, self.sizes));
                    sums.len() - 1
                });
                let values = sums[known].values.iter().zip(&message.values).map(|(sum, own)| sum.over(*own)).collect();
                from_above[child] = Some(
                    Some(Factor { variables: message.variables.clone(), values })
                        .filter(Factor::is_safe)
                        .ok_or(OutOfRange)?,
                );
            }
        }
        Ok(marginals)
    }

    /// The last `count` variables to be eliminated, from the very last back, each as a table of its chances given its
    /// neighbours. The variable is the last of its table.
    pub fn conditionals(&self, count: usize) -> Result<Vec<Factor>, OutOfRange> {
        let conditional = |position: usize| {
            let Factor { variables, values } = self.product(position, None)?;
            Ok(Factor {
                values: values.chunks(self.sizes[variables[variables.len() - 1]]).flat_map(shares).collect(),
                variables,
            })
        };
        (0..self.buckets.len()).rev().take(count).map(conditional).collect()
    }
}

fn shares<W: Weight>(weights: &[W]) -> Vec<f64> {
    let total = weights.iter().fold(W::ZERO, |sum, &weight| sum.plus(weight));
    weights.iter().map(|weight| weight.over(total).to_float()).collect()
}
