using Akka.Configuration;
using SparCml.Actors;
using SparCml.Actors.Ranks;
using SparCml.Cli.Launch;
using SparCml.Tests.Programs;

namespace SparCml.Tests.Cluster;

/// <summary>One program, unchanged, under each launcher. Those of MPI are in <see cref="Mpi.MpiTests"/>.</summary>
public sealed class LaunchTests : IDisposable
{
    private const string Step = "SLURM_JOB_ID=7 SLURM_STEP_ID=0 SLURM_STEP_NUM_TASKS=4 SLURM_PROCID=3";

    private static readonly string[] s_program = TestProgram.Command("greet");

    private readonly Scratch _scratch = new();

    public void Dispose() => _scratch.Dispose();

    [Fact]
    public async Task It_runs_under_sparcml_run() =>
        Assert.Equal(GreetingRank.Expected(2), (await Tool.RunAsync(["run", "-n", "2", "--", .. s_program])).Lines.Order());

    [SkippableFact]
    public async Task It_runs_under_a_limit_of_4_GB_on_its_addresses()
    {
        Skip.IfNot(OperatingSystem.IsLinux(), "It limits addresses as Linux does.");
        using var job = new Tool(
            ["sh", "-c", "ulimit -v 4000000; exec \"$@\"", "sh", .. Tool.Sparcml, "run", "-n", "2", "--", .. s_program]);
        Assert.Equal(GreetingRank.Expected(2), (await job.EndAsync()).Lines.Order());
    }

    [Fact]
    public async Task It_runs_on_seed_nodes_even_if_the_seed_binds_an_address_that_the_list_gives_by_name()
    {
        int port = Launcher.FreePort();
        Assert.Equal(GreetingRank.Expected(2), await RunAllAsync(2, _ => s_program, rank =>
            $"SPARCML_RANKS=2 SPARCML_SEED_NODES=localhost:{port} SPARCML_PORT={(rank == 0 ? port : 0)}"));
    }

    [SkippableFact]
    public async Task It_runs_under_torchrun()
    {
        string torchrun = Repository.Program("torchrun", "python3-torch");
        // Its store listens on every interface.
        using TestHosts hosts = HostsOrSkip.Make(1);
        // Debian 12's torchrun cannot read its own default for these two. Naming a rank that does not exist equals it.
        string[] noRedirects = ["--redirects=9:1", "--tee=9:1"];
        using var job = new Tool(hosts.On(0, [torchrun, "--nproc_per_node=3", .. noRedirects, "--no_python", .. s_program]));
        Assert.Equal(GreetingRank.Expected(3), (await job.EndAsync()).Lines.Order());
    }

    [SkippableTheory]
    [InlineData("SLURM_JOB_ID=7 SLURM_STEP_ID=0 SLURM_STEP_NUM_TASKS=2 SLURM_STEP_NODELIST=10.77.0.[10-11] SLURM_PROCID=# PMIX_RANK=#")]
    [InlineData("WORLD_SIZE=2 LOCAL_WORLD_SIZE=1 MASTER_ADDR=10.77.0.10 MASTER_PORT=29500 RANK=#")]
    public async Task Tasks_on_two_hosts_need_only_the_word_that_the_network_is_trusted(string variables)
    {
        using TestHosts hosts = HostsOrSkip.Make(2);
        using (var wary = new Tool(hosts.On(1, [.. Tool.Sparcml, "bench"]), Parse(variables.Replace("#", "1"))))
            Assert.EndsWith("(SPARCML_TRUSTED_NETWORK=on).\n", (await wary.EndAsync()).Errors);
        Assert.Equal(GreetingRank.Expected(2), await RunAllAsync(2, rank => hosts.On(rank, s_program), rank =>
            $"{variables.Replace("#", $"{rank}")} SPARCML_TRUSTED_NETWORK=on SPARCML_MACHINE=host{rank}"));
    }

    [SkippableFact]
    public async Task Hosts_that_map_their_own_names_to_loopback_as_Debian_does_find_their_addresses()
    {
        using TestHosts hosts = HostsOrSkip.Make(2);
        string[] WithNames(int host) =>
            hosts.On(host, WithHostsFile($"127.0.1.1 node{host}\n{TestHosts.AddressOf(1 - host)} node{1 - host}\n"));
        Assert.Equal(GreetingRank.Expected(2), await RunAllAsync(2, WithNames, rank =>
            $"SPARCML_CONFIG=hocon/worker.conf SPARCML_RANKS=2 SPARCML_SEED_NODES=node0:7400 SPARCML_PORT=7400 "
                + $"SPARCML_MACHINE=host{rank}"));

        using var bound = new Tool(
            hosts.On(1, [.. Tool.Sparcml, "bench"]), Parse($"SPARCML_HOST=127.0.1.1 SPARCML_SEED_NODES={TestHosts.AddressOf(0)}:7400"));
        Assert.Contains("Set sparcml.host = auto", (await bound.EndAsync()).Errors);
    }

    [SkippableFact]
    public async Task A_node_with_two_addresses_waits_until_its_seeds_name_tells_which_to_bind()
    {
        using TestHosts hosts = HostsOrSkip.Make(2);
        hosts.AddDecoyAddress(0);
        hosts.AddDecoyAddress(1);
        string names = _scratch.Write("hosts", "");
        const string Variables = "SPARCML_CONFIG=hocon/worker.conf SPARCML_RANKS=2 SPARCML_SEED_NODES=seed:7400 SPARCML_PORT=7400";
        Task<string[]> job =
            RunAllAsync(2, host => hosts.On(host, WithHostsAt(names)), rank => $"{Variables} SPARCML_MACHINE=host{rank}");

        using var impatient = new Tool(hosts.On(1, WithHostsAt(names)), Parse($"{Variables} SPARCML_JOIN_TIMEOUT=1s"));
        Assert.Contains($"{TestHosts.AddressOf(1)} leads to seed", (await impatient.EndAsync()).Errors);
        await File.AppendAllTextAsync(names, $"{TestHosts.AddressOf(0)} seed\n");
        Assert.Equal(GreetingRank.Expected(2), await job);
    }

    [SkippableTheory]
    [InlineData("six", "six")]
    [InlineData("auto", "six")]
    [InlineData("::1", "[::1]")]
    public async Task It_runs_on_IPv6_alone(string host, string seed)
    {
        using TestHosts hosts = HostsOrSkip.Make(1);
        string[] command = hosts.On(0, WithHostsFile("::1 six\n"));
        Assert.Equal(GreetingRank.Expected(2), await RunAllAsync(2, _ => command, rank =>
            $"SPARCML_RANKS=2 SPARCML_HOST={host} SPARCML_SEED_NODES={seed}:7400 SPARCML_PORT={7400 + rank} "
            + "SPARCML_TRANSPORT=tcp SPARCML_TRUSTED_NETWORK=on"));
    }

    [Theory]
    [InlineData("SLURM_JOB_ID=7 SLURM_NTASKS=4 SLURM_PROCID=0", 1, null)]
    [InlineData($"{Step} SLURM_STEP_NUM_NODES=1 SLURM_STEP_NODELIST=gpu7", 4, "127.0.0.1")]
    [InlineData($"{Step} SLURM_STEP_NODELIST=rack[2-3]gpu[07-09,12],login1", 4, "rack2gpu07")]
    [InlineData($"{Step} SLURM_STEP_NODELIST=a,b SPARCML_RANKS=1", 1, null)]
    [InlineData($"{Step} SLURM_STEP_NODELIST=a,b SPARCML_SEED_NODES=seed:1", 4, "seed")]
    [InlineData($"{Step} SLURM_STEP_NODELIST=a,b PMI_RANK=3 PMI_SIZE=4 TORCHELASTIC_RUN_ID=x RANK=9 WORLD_SIZE=16 MASTER_ADDR=m", 16, "m")]
    [InlineData($"{Step} SLURM_STEP_NODELIST=a,b PMI_RANK=3 PMI_SIZE=4", 4, "a")]
    [InlineData("OMPI_COMM_WORLD_RANK=1 OMPI_COMM_WORLD_SIZE=2 SPARCML_RANKS=1 SPARCML_RANK=0", 1, null)]
    public void The_innermost_launcher_fills_in_what_the_user_has_not_set(string variables, int ranks, string? seed)
    {
        Settings settings = Settings.Load(null, Parse(variables).GetValueOrDefault);
        Assert.Equal((ranks, seed, null), (settings.Ranks, settings.SeedNodes.SingleOrDefault().Host, settings.MpiLaunch));
    }

    [Theory]
    [InlineData($"{Step} SLURM_STEP_NODELIST=a,b PMI_RANK=3 PMI_SIZE=4 SPARCML_TRANSPORT=mpi")]
    [InlineData($"{Step} SLURM_STEP_NODELIST=a,b PMI_RANK=3 PMI_SIZE=4 MPI_LOCALNRANKS=1")]
    public void Under_Slurm_MPI_is_used_if_it_is_asked_for_or_its_own_launcher_is_there(string variables) =>
        Assert.Equal(MpiFamily.Mpich, Settings.Load(null, Parse(variables).GetValueOrDefault).MpiLaunch?.Family);

    [Theory]
    [InlineData("RANK=0 WORLD_SIZE=2", "does not say where rank 0 runs")]
    [InlineData($"{Step} SLURM_STEP_NODELIST=a,b SPARCML_RANKS=3", "is to have 3 ranks (sparcml.ranks), but srun started 4 tasks")]
    [InlineData($"{Step} SLURM_STEP_NODELIST=a,b SPARCML_TRANSPORT=mpi", "but srun started 4 tasks without MPI")]
    [InlineData("PMI_ID=0 SPARCML_SEED_NODES=seed:1", "does not say how many processes it started")]
    public void A_launch_of_many_tasks_that_cannot_be_joined_is_an_error(string variables, string expected) =>
        Assert.Contains(
            expected, Assert.Throws<ConfigurationException>(() => Settings.Load(null, Parse(variables).GetValueOrDefault)).Message);

    [Fact]
    public void The_variables_that_Kubernetes_sets_for_a_service_are_no_settings()
    {
        Dictionary<string, string> variables = Parse("SPARCML_PORT=tcp://10.0.0.1:7400 SPARCML_DATA_PORT=udp://10.0.0.1:7401");
        Settings settings = Settings.Load("sparcml.port = 5", variables.GetValueOrDefault);
        Assert.Equal((5, 0), (settings.Port, settings.DataPort));
    }

    [Theory]
    [InlineData("one container without a quota", 0, 0, 8, 8, 2, 1)]
    [InlineData("one container with a quota of 2", 0, 0, 8, 2, 0, 2)]
    [InlineData("a container each, with a quota of 2", 0, 1, 64, 2, 2, 1)]
    [InlineData("a container each, whose quotas overbook the machine", 0, 1, 4, 2, 1, 1)]
    [InlineData("bound to two cores each", 1, 0, 2, 2, 2, 1)]
    public void Four_ranks_divide_only_the_cores_and_quotas_that_they_share(
        string layout, ulong coresStep, ulong quotaStep, int cores, int processors, int each, double ranksPerCore)
    {
        ProcessorAllowance[] ranks =
            [.. Enumerable.Range(0, 4).Select(rank => new ProcessorAllowance((ulong)rank * coresStep, (ulong)rank * quotaStep))];
        var share = new CoreShare(ranks, place: 1, [.. Enumerable.Range(0, cores)], processors);
        Assert.Equal((layout, each, ranksPerCore), (layout, share.Count, share.RanksPerCore));
    }

    private static Dictionary<string, string> Parse(string variables) =>
        variables.Split(' ').Select(variable => variable.Split('=', 2)).ToDictionary(sides => sides[0], sides => sides[1]);

    /// <returns>All their lines, in order.</returns>
    private static async Task<string[]> RunAllAsync(int ranks, Func<int, string[]> command, Func<int, string> variables)
    {
        string[][] lines = await Task.WhenAll(Enumerable.Range(0, ranks).Select(async rank =>
        {
            using var task = new Tool(command(rank), Parse(variables(rank)));
            return (await task.EndAsync()).Lines;
        }));
        return [.. lines.SelectMany(each => each).Order()];
    }

    /// <summary>A command on a test host has its own mounts, so the file is gone with it.</summary>
    private static string[] WithHostsAt(string path) => ["sh", "-ec", "mount --bind \"$0\" /etc/hosts; exec \"$@\"", path, .. s_program];

    private string[] WithHostsFile(string entries) => WithHostsAt(_scratch.Write($"hosts-{Guid.NewGuid():N}", entries));
}
