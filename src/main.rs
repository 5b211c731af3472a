//! The `talkburst` command.

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    // In huge pages, one touched byte keeps 2 MiB resident, and freed memory is slow to go back.
    // If the kernel refuses, the server only holds more.
    let _ = rustix::thread::disable_transparent_huge_pages(true);
    talkburst::cli::main()
}
