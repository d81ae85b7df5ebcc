//! The storage engine, through its public API.

mod fixture;
mod link;
mod machine;
mod model;
mod workload;

mod agreement;
mod backups;
mod batches;
mod clock;
mod commits;
mod damage;
mod directory;
mod pages;
mod remote;
mod repair;
mod schema;
mod sharing;
mod simulation;
mod syncs;
mod thinning;
mod upkeep;

/// A long simulation spends a third of its time in the system's allocator.
#[cfg(not(debug_assertions))]
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;
