using SparCml.Cli.Launch;

namespace SparCml.Tests.Support;

/// <summary>Ranks on a slow link: real sockets behind a <see cref="Relay"/>, or <c>sparcml.link</c> where there are none.</summary>
internal sealed class SlowGroup : IAsyncDisposable
{
    private readonly Scratch _scratch = new();
    private IAsyncDisposable? _group;

    public static string[] Transports => ["in-process", "shm", "tcp", "tls", "akka"];

    public Communicator[] Ranks { get; private set; } = [];

    /// <summary>By rank, what its peers connect to. Empty for the transports that are paced.</summary>
    public List<Relay> Relays { get; } = [];

    public long RelayedBytes => Relays.Sum(relay => relay.ForwardedBytes);

    public Communicator this[int rank] => Ranks[rank];

    public static async Task<SlowGroup> StartAsync(string transport, int ranks, int bytesPerSecond, string hocon = "")
    {
        var group = new SlowGroup();
        string paced = $"sparcml.link = {8L * bytesPerSecond / 1000}kbit\n{hocon}";
        if (transport == "in-process")
        {
            LocalGroup local = await LocalGroup.StartAsync(ranks, new JoinOptions { Config = paced });
            group._group = local;
            group.Ranks = [.. local];
        }
        else if (transport == "shm")
        {
            var cluster = new TestCluster(ranks, paced);
            group._group = cluster;
            group.Ranks = await cluster.JoinAll();
        }
        else
        {
            await group.JoinThroughRelaysAsync(transport, ranks, hocon);
            group.Relays.ForEach(relay => relay.BytesPerSecond = bytesPerSecond);
        }

        return group;
    }

    public async ValueTask DisposeAsync()
    {
        Relays.ForEach(relay => relay.BytesPerSecond = double.PositiveInfinity);
        await _group!.DisposeAsync();
        Relays.ForEach(relay => relay.Dispose());
        _scratch.Dispose();
    }

    private async Task JoinThroughRelaysAsync(string transport, int ranks, string hocon)
    {
        int[] ports = [.. Enumerable.Range(0, ranks).Select(_ => Launcher.FreePort())];
        Relays.AddRange(ports.Select(port => new Relay(port)));
        string shared = transport switch
        {
            "akka" => $"sparcml {{ transport = akka, seed-nodes = [\"127.0.0.1:{Relays[0].Port}\"] }}",
            "tls" => $"sparcml.transport = tcp\n{Authority.Create(_scratch, "group")}",
            _ => "sparcml.transport = tcp",
        };
        string key = transport == "akka" ? "port" : "data-port";
        var cluster = new TestCluster(ranks, hocon);
        _group = cluster;
        Ranks = await Task.WhenAll([.. Relays.Select((relay, rank) =>
            cluster.Join(rank, $"{shared}\nsparcml {{ {key} = {ports[rank]}, advertised-{key} = {relay.Port} }}"))]).Soon();
    }
}
