using System.Diagnostics;
using System.Net;
using System.Net.Sockets;
using System.Security.Cryptography;

namespace SparCml.Cli.Launch;

/// <summary>Starts one machine's ranks as processes, with the variables by which they find each other.</summary>
internal static class Launcher
{
    private const int FirstPort = 20_000;
    private const int PortCount = 12_000;

    private static int s_portsTried = RandomNumberGenerator.GetInt32(PortCount);

    public static async Task<int> RunAsync(LaunchPlan plan, CancellationToken cancellation)
    {
        CheckSeedPort(plan);
        Dictionary<string, string> shared = SharedVariables(plan, out int seedPort);
        DirectoryInfo scratch = Directory.CreateTempSubdirectory("sparcml-");
        try
        {
            await using var supervisor = new Supervisor(plan, Start, readyFolder: scratch.FullName);
            return await supervisor.RunAsync(Enumerable.Range(plan.MachineRank * plan.Ranks, plan.Ranks), cancellation);
        }
        finally
        {
            scratch.Delete(recursive: true);
        }

        RankProcess Start(int rank, int restarts)
        {
            int local = rank % plan.Ranks;
            bool readsInput = local == 0 && plan.Lifeline is null;
            var start = new ProcessStartInfo(plan.Command[0], plan.Command.Skip(1)) { RedirectStandardInput = !readsInput };
            foreach ((string name, string value) in shared)
                start.Environment[name] = value;
            start.Environment["SPARCML_RANK"] = $"{rank}";
            start.Environment["SPARCML_LOCAL_RANK"] = $"{local}";
            start.Environment["SPARCML_PORT"] = $"{(rank == 0 ? seedPort : 0)}";
            start.Environment["SPARCML_RESTARTS"] = $"{restarts}";
            start.Environment["RANK"] = $"{rank}";
            start.Environment["LOCAL_RANK"] = $"{local}";
            var process = new RankProcess(rank, start, Path.Combine(scratch.FullName, $"{rank}-{restarts}"), OutputRelay.For(plan, rank));
            if (!readsInput && plan.Lifeline is null)
                process.CloseInput();
            return process;
        }
    }

    /// <summary>A port below the range that the system hands out, so that no other rank is given it before rank 0 binds it.</summary>
    /// <remarks>It is bound only later, so a process counts on from a random one, and does not pick the same twice.</remarks>
    public static int FreePort()
    {
        while (true)
        {
            int port = FirstPort + (Interlocked.Increment(ref s_portsTried) % PortCount);
            using var probe = new Socket(AddressFamily.InterNetwork, SocketType.Stream, ProtocolType.Tcp);
            try
            {
                probe.Bind(new IPEndPoint(IPAddress.Loopback, port));
                return port;
            }
            catch (SocketException e) when (e.SocketErrorCode is SocketError.AddressAlreadyInUse or SocketError.AccessDenied)
            {
            }
        }
    }

    /// <summary>Rank 0 would find the port taken too, but by then the other ranks might have joined the job that holds it.</summary>
    private static void CheckSeedPort(LaunchPlan plan)
    {
        if (plan is not { MachineRank: 0, Seed: var (seedHost, port) })
            return;
        string host = plan.Host is null or "auto" ? seedHost : plan.Host;
        try
        {
            IPAddress address = IPAddress.TryParse(host, out IPAddress? literal)
                ? literal
                : Dns.GetHostAddresses(host).OrderBy(each => each.AddressFamily != AddressFamily.InterNetwork).First();
            using var probe = new Socket(address.AddressFamily, SocketType.Stream, ProtocolType.Tcp);
            probe.Bind(new IPEndPoint(address, port));
        }
        catch (Exception e) when (e is SocketException or ArgumentException or InvalidOperationException)
        {
            throw new UsageException($"Rank 0 cannot listen on {host}:{port} (--seed-node): {e.Message}.");
        }
    }

    private static Dictionary<string, string> SharedVariables(LaunchPlan plan, out int seedPort)
    {
        (string seedHost, seedPort) = plan.Seed ?? ("127.0.0.1", FreePort());
        var variables = new Dictionary<string, string>
        {
            ["SPARCML_RANKS"] = $"{plan.Machines * plan.Ranks}",
            ["SPARCML_SEED_NODES"] = $"{seedHost}:{seedPort}"
        };
        AddTorchrunVariables(plan, seedHost, seedPort, variables);
        if ((plan.Host ?? (plan.MachineRank == 0 ? seedHost : null)) is { } host)
            variables["SPARCML_HOST"] = host;
        // Otherwise each rank's libtorch or BLAS would start a thread for every core.
        if (Environment.GetEnvironmentVariable("OMP_NUM_THREADS") is not { Length: > 0 })
            variables["OMP_NUM_THREADS"] = $"{Math.Max(1, Environment.ProcessorCount / plan.Ranks)}";
        if (plan.JobId is { } jobId)
            variables["SPARCML_JOB_ID"] = jobId;
        if (plan.Lifeline is { } lifeline)
            variables[lifeline] = "1";
        // Secrets of its own keep a job on one machine apart from other jobs and other users.
        if (plan.Seed is null)
        {
            variables["SPARCML_TOKEN"] = Guid.NewGuid().ToString("N");
            variables["SPARCML_CLUSTER_NAME"] = $"sparcml-{Guid.NewGuid():N}";
        }

        return variables;
    }

    /// <summary>What a PyTorch script reads. Its rank 0 opens a store, which on several machines takes the port after the seed's.</summary>
    private static void AddTorchrunVariables(LaunchPlan plan, string seedHost, int seedPort, Dictionary<string, string> variables)
    {
        variables["WORLD_SIZE"] = $"{plan.Machines * plan.Ranks}";
        variables["LOCAL_WORLD_SIZE"] = $"{plan.Ranks}";
        variables["GROUP_RANK"] = $"{plan.MachineRank}";
        variables["GROUP_WORLD_SIZE"] = $"{plan.Machines}";
        variables["MASTER_ADDR"] = seedHost.Trim('[', ']');
        variables["MASTER_PORT"] = plan.Seed is null ? $"{FreePort()}"
            : Environment.GetEnvironmentVariable("MASTER_PORT") is { Length: > 0 } given ? given
            : $"{seedPort + 1}";
    }
}
