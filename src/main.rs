fn main() -> std::process::ExitCode {
    firm_pipeline::main()
}
