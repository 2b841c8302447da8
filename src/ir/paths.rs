//! What the arrows of `paths(…)` mean.

/// Whether arrows lead from the source to the sink through members that work.
pub fn connects(arrows: &[(Option<usize>, Option<usize>)], members: usize, works: impl Fn(usize) -> bool) -> bool {
    let mut reached = vec![false; members];
    let mut has_grown = true;
    while std::mem::take(&mut has_grown) {
        for &(from, to) in arrows {
            match to {
                _ if from.is_some_and(|from| !reached[from]) => {}
                None => return true,
                Some(to) if !reached[to] && works(to) => (reached[to], has_grown) = (true, true),
                Some(_) => {}
            }
        }
    }
    false
}
