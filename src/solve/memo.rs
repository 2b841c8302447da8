//! Results that several threads share, each of which is worked out once.

use std::fmt;
use std::hash::Hash;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use rustc_hash::FxHashMap;

/// It is emptied when it holds more than `CAPACITY` results.
pub struct Memo<Key, Value, const CAPACITY: usize = { usize::MAX }>(Mutex<FxHashMap<Key, Arc<OnceLock<Value>>>>);

impl<Key: Hash + Eq, Value: Clone, const CAPACITY: usize> Memo<Key, Value, CAPACITY> {
    fn entry(&self, key: Key) -> Arc<OnceLock<Value>> {
        let mut entries = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if entries.len() > CAPACITY {
            entries.clear();
        }
        entries.entry(key).or_default().clone()
    }

    /// Threads that need the same result wait for the first of them, so `work` must not hand work to the thread pool.
    pub fn get(&self, key: Key, work: impl FnOnce() -> Value) -> Value {
        self.entry(key).get_or_init(work).clone()
    }

    /// Threads that need the same result at once each work it out.
    pub fn get_without_waiting(&self, key: Key, work: impl FnOnce() -> Value) -> Value {
        let entry = self.entry(key);
        let value = entry.get().cloned().unwrap_or_else(work);
        entry.get_or_init(|| value).clone()
    }
}

impl<Key, Value, const CAPACITY: usize> Default for Memo<Key, Value, CAPACITY> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<Key, Value, const CAPACITY: usize> fmt::Debug for Memo<Key, Value, CAPACITY> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Memo")
    }
}
