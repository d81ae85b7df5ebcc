//! The rows of an `INSERT` are read without an allocation per row or per number.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

thread_local! {
    static ALLOCATIONS: Cell<usize> = const { Cell::new(0) };
}

struct Counting;

// SAFETY: every call goes to the system allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        // SAFETY: the caller keeps the contract of `alloc`.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: the pointer came from `alloc` above.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

fn allocations(rows: usize) -> usize {
    let row = "(2024-01-01T00:00:00Z, -1.2345678901234567e-100, 42, true, NULL, NaN)";
    let rows = vec![row; rows].join(", ");
    let sql = format!("INSERT INTO root.a(time, a, b, c, d, e) VALUES {rows}");
    let before = ALLOCATIONS.get();
    crate::statement(&sql);
    ALLOCATIONS.get() - before
}

#[test]
fn only_the_growth_of_two_vectors_allocates() {
    assert!(allocations(1024) - allocations(1) <= 20);
}
