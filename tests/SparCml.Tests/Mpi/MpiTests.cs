using System.Globalization;
using System.Text.Json.Nodes;
using SparCml.Cli.Launch;
using SparCml.Tests.Programs;

namespace SparCml.Tests.Mpi;

/// <summary>The MPI transport under each library's own launcher. <see cref="MpiRank"/> is the other side.</summary>
public sealed class MpiTests : IDisposable
{
    private readonly Scratch _scratch = new();

    public static TheoryData<string> Libraries => ["openmpi", "mpich"];

    public void Dispose() => _scratch.Dispose();

    [SkippableTheory]
    [InlineData("openmpi")]
    [InlineData("openmpi ucx")]
    [InlineData("mpich")]
    public async Task Four_processes_pass_the_transport_contract(string library)
    {
        Outcome outcome = await RunAsync(library, 4, TestProgram.Command("contract"), Jit.Optimizing);
        Assert.Equal(Enumerable.Repeat("passed", 4 * MpiRank.ContractCases.Count()), outcome.Lines);
    }

    [SkippableTheory]
    [MemberData(nameof(Libraries))]
    public async Task Training_under_mpirun_prints_one_result_and_nothing_but_JSON(string library)
    {
        Outcome outcome = await RunAsync(
            library, 4, [.. Tool.Sparcml, "train", _scratch.Write("a.svm", Rows.Generate(300).Text()), "--json"]);
        Assert.Equal((4, true, ""), ((int)outcome.Result["ranks"]!, (bool)outcome.Result["converged"]!, outcome.Errors));
        Assert.Single(outcome.Lines, line => JsonNode.Parse(line)!["converged"] is not null);
    }

    [SkippableTheory]
    [InlineData("openmpi", "--bind-to none")]
    [InlineData("mpich", "-bind-to none")]
    [InlineData("mpich", "-pmi-port")]
    public async Task A_program_that_knows_nothing_of_MPI_forms_one_group(string library, string flags) =>
        Assert.Equal(
            GreetingRank.Expected(2), (await RunAsync(library, 2, [.. flags.Split(' '), .. TestProgram.Command("greet")])).Lines.Order());

    [SkippableFact]
    public async Task A_library_that_does_not_see_the_launchers_other_processes_is_an_error()
    {
        Repository.Program("mpirun.mpich", "mpich");
        Dictionary<string, string> variables = await OnLoopbackAsync();
        variables["PALS_RANKID"] = "1";
        using var task = new Tool([.. Tool.Sparcml, "bench"], variables);
        Assert.Contains("The launcher started at least 2 ranks, but the MPI library sees 1", (await task.EndAsync()).Errors);
    }

    [SkippableTheory]
    [InlineData("libmpi.so.12", "int MPI_Abi_get_version(int *major, int *minor) { *major = 1; *minor = 0; return 0; }", false)]
    [InlineData("libmpi_abi.so", "int MPI_Isend(void) { return 0; }", true)]
    public async Task The_library_on_the_users_path_comes_before_the_systems_and_the_standard_ABI_is_refused(
        string name, string source, bool isNamed)
    {
        Repository.Program("mpirun.mpich", "mpich");
        using (var compiler = new Tool(
            [Repository.Program("cc", "gcc"), "-shared", "-fPIC", "-o", _scratch[name], _scratch.Write("stub.c", source)]))
            Assert.Empty((await compiler.EndAsync()).Lines);
        using var task = new Tool([.. Tool.Sparcml, "bench"], new Dictionary<string, string>
        {
            ["PMI_RANK"] = "0",
            ["PMI_SIZE"] = "2",
            [isNamed ? "SPARCML_MPI_LIBRARY" : "LD_LIBRARY_PATH"] = isNamed ? _scratch[name] : _scratch[""],
        });
        Outcome outcome = await task.EndAsync();
        Assert.Equal(2, outcome.Status);
        Assert.Contains($"{_scratch[name]} has MPI 5's standard ABI", outcome.Errors);
    }

    [SkippableFact]
    public async Task A_table_under_mpirun_has_no_escape_codes()
    {
        Outcome outcome = await RunAsync("openmpi", 2, [.. Tool.Sparcml, "bench", "--dimension", "1000", "--algorithm", "auto"]);
        Assert.Contains("median ms", outcome.Output);
        Assert.DoesNotContain('\e', outcome.Output);
    }

    [SkippableTheory]
    [InlineData("openmpi", "STOP")]
    [InlineData("openmpi", "KILL")]
    [InlineData("mpich", "STOP")]
    [InlineData("mpich", "KILL")]
    public async Task A_lost_rank_ends_the_job_and_a_frozen_one_is_named(string library, string signal)
    {
        Outcome outcome = await RunAsync(library, 2, TestProgram.Command("lose", signal));
        Assert.NotEqual(0, outcome.Status);
        if (signal == "STOP")
            Assert.Contains("Rank 1 was lost: it was silent for 4 s, frozen or cut off. An MPI job cannot regroup.", outcome.Output);
        int[] processes = [.. outcome.Output.Split('\n').Where(line => line.Length > 0 && line.All(char.IsAsciiDigit))
            .Select(line => int.Parse(line, CultureInfo.InvariantCulture))];
        Assert.NotEmpty(processes);
        Assert.True(SpinWait.SpinUntil(() => !processes.Any(Tool.IsRunning), TimeSpan.FromSeconds(30)));
    }

    [SkippableTheory]
    [InlineData("openmpi", "Single", "3 by shm; MPI was initialized at MPI_THREAD_SINGLE")]
    [InlineData("openmpi", "Multiple", "3 by mpi; 3 by mpi")]
    [InlineData("mpich", "Funneled", "3 by shm; MPI was initialized at MPI_THREAD_FUNNELED")]
    [InlineData("mpich", "Serialized", "3 by shm; 3 by mpi")]
    public async Task MPI_that_the_application_initialized_is_used_as_its_thread_level_allows(
        string library, string level, string expected) =>
        Assert.Equal([expected, expected], (await RunAsync(library, 2, TestProgram.Command("initialized", level))).Lines);

    [SkippableFact]
    public async Task The_tool_starts_mpirun_itself()
    {
        Repository.Program("mpirun", "openmpi-bin");
        string data = _scratch.Write("a.svm", Rows.Generate(300).Text());
        using var tool = new Tool(
            [.. Tool.Sparcml, "train", data, "--ranks", "3", "--transport", "mpi", "--json"], await OnLoopbackAsync());
        Assert.Equal(3, (int)(await tool.EndAsync()).Result["ranks"]!);
    }

    [SkippableFact]
    public async Task A_missing_library_says_what_to_install()
    {
        Skip.If(OperatingSystem.IsWindows(), "Windows has neither library.");
        using var tool = new Tool(
            [.. Tool.Sparcml, "bench", "--ranks", "1", "--transport", "mpi"],
            new Dictionary<string, string> { ["SPARCML_MPI_LIBRARY"] = _scratch["libmpi.so"] });
        Outcome outcome = await tool.EndAsync();
        Assert.Equal(2, outcome.Status);
        Assert.Contains("the package openmpi-bin or mpich", outcome.Errors);
    }

    [Fact]
    public async Task A_program_without_the_package_is_told_to_add_it()
    {
        using var tool = new Tool(
            ["dotnet", Repository.Built("TopKSteps")], new Dictionary<string, string> { ["PMI_RANK"] = "0", ["PMI_SIZE"] = "2" });
        Assert.Contains("needs a reference to the package SparCml.Mpi", (await tool.EndAsync()).Errors);
    }

    private async Task<Outcome> RunAsync(string library, int ranks, string[] command, Dictionary<string, string>? more = null)
    {
        string launcher = library == "mpich"
            ? Repository.Program("mpirun.mpich", "mpich")
            : Repository.Program("mpirun.openmpi", "openmpi-bin");
        Dictionary<string, string> variables = (await OnLoopbackAsync()).Concat(more ?? []).ToDictionary();
        if (library.EndsWith("ucx", StringComparison.Ordinal))
            (variables["OMPI_MCA_pml"], variables["OMPI_MCA_pml_ucx_tls"], variables["OMPI_MCA_pml_ucx_devices"]) = ("ucx", "any", "any");
        using var job = new Tool([launcher, "-n", $"{ranks}", .. command], variables);
        return await job.EndAsync(minutes: 5);
    }

    private async Task<Dictionary<string, string>> OnLoopbackAsync()
    {
        Skip.IfNot(OperatingSystem.IsLinux(), "Only on Linux can the launchers be kept to loopback.");
        using var compiler = new Tool(
            [Repository.Program("cc", "gcc"), "-shared", "-fPIC", "-o", _scratch["loopback.so"], "tests/loopback.c"]);
        Assert.Empty((await compiler.EndAsync()).Lines);
        return new Dictionary<string, string>(Mpirun.OneMachine) { ["LD_PRELOAD"] = _scratch["loopback.so"] };
    }
}
