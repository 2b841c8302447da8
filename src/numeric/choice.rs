//! Importance sampling of a discrete choice: rare options are oversampled, and the likelihood ratio corrects for it.

/// Keeps a uniform number strictly inside (0, 1), where every quantile is finite.
const END_GAP: f64 = 1e-15;

pub struct Choice {
    pub option: usize,
    /// The option's true chance over the chance with which it was chosen.
    pub weight: f64,
    /// The chance with which it was chosen.
    pub share: f64,
    /// Where the uniform number lay within the option's share, which is a uniform number again.
    pub rest: f64,
}

/// The least chance for each of so many options. Together they add at most a half, which keeps every weight small.
pub fn floor_among(options: usize) -> f64 {
    0.5 / options as f64
}

/// Chooses among chances that sum to 1, with each that is not zero raised to at least `floor`.
pub fn choose(chances: &[f64], floor: f64, uniform: f64) -> Choice {
    let possible = || chances.iter().enumerate().filter(|&(_, &chance)| chance > 0.0);
    let total: f64 = possible().map(|(_, chance)| chance.max(floor)).sum();
    let (mut choice, mut left) = (Choice { option: 0, weight: 1.0, share: 1.0, rest: uniform }, uniform);
    for (option, chance) in possible() {
        let share = chance.max(floor) / total;
        choice = Choice { option, weight: chance / share, share, rest: (left / share).clamp(END_GAP, 1.0 - END_GAP) };
        left -= share;
        if left <= 0.0 {
            break;
        }
    }
    choice
}
