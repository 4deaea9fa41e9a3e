/// The system allocator returns each large column to the kernel, and pays to fault the next one in.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    firm_pipeline::main()
}
