use std::cell::RefCell;

/// Random choices. They take `&self`, so that one choice can be an argument of another.
pub struct Dice(RefCell<fastrand::Rng>);

impl Dice {
    pub fn new(seed: u64) -> Dice {
        Dice(RefCell::new(fastrand::Rng::with_seed(seed)))
    }

    pub fn below(&self, limit: usize) -> usize {
        self.0.borrow_mut().u32(..limit as u32) as usize
    }

    pub fn percent(&self, chance: usize) -> bool {
        self.below(100) < chance
    }

    pub fn pick<'a, T>(&self, options: &'a [T]) -> &'a T {
        &options[self.below(options.len())]
    }

    pub fn any<T>(&self, options: impl IntoIterator<Item = T>) -> Option<T> {
        let mut options: Vec<T> = options.into_iter().collect();
        (!options.is_empty()).then(|| options.swap_remove(self.below(options.len())))
    }

    /// Picks the early options more often, so that two picks often agree.
    pub fn skewed<'a, T>(&self, options: &'a [T]) -> &'a T {
        &options[self.below(self.below(options.len()) + 1)]
    }
}
