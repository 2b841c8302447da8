//! Names that do not collide.

use rustc_hash::FxHashMap;

/// The names that are taken, each with the last suffix that was tried for it.
pub type Taken = FxHashMap<String, usize>;

/// Takes the wanted name, or else the first free one of `name_2`, `name_3`, ….
pub fn take(taken: &mut Taken, wanted: String) -> String {
    let (mut name, mut suffix) = (wanted.clone(), taken.get(&wanted).copied().unwrap_or(1));
    while taken.contains_key(&name) {
        suffix += 1;
        name = format!("{wanted}_{suffix}");
    }
    taken.insert(name.clone(), 1);
    taken.insert(wanted, suffix);
    name
}
