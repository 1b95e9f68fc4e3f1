namespace SparCml.Tests.Transports;

public sealed class InProcessContract(InProcessContract.Fixture groups) : TransportContract(groups),
    IClassFixture<InProcessContract.Fixture>
{
    [Theory]
    [InlineData(16)]
    [InlineData(17)]
    public async Task Allreduce_equals_a_plain_sum_on_larger_groups(int size)
    {
        await using LocalGroup group = await LocalGroup.StartAsync(size);
        foreach (Algorithm algorithm in Enum.GetValues<Algorithm>())
            await CheckShapes(new Team(size, group), algorithm);
    }

    public sealed class Fixture : GroupFixture
    {
        private LocalGroup? _group;

        public override Task DisposeAsync() => _group!.DisposeAsync().AsTask();

        protected override async Task<Communicator[]> StartAsync() => [.. _group = await LocalGroup.StartAsync(Nodes)];
    }
}

public sealed class TcpContract(TcpContract.Fixture groups) : TransportContract(groups), IClassFixture<TcpContract.Fixture>
{
    public sealed class Fixture() : ClusterFixture("tcp", _ => "sparcml.transport = tcp");
}

public sealed class TlsContract(TlsContract.Fixture groups) : TransportContract(groups), IClassFixture<TlsContract.Fixture>
{
    public sealed class Fixture() : ClusterFixture("tls", scratch => $"sparcml.transport = tcp\n{Authority.Create(scratch, "group")}");
}

public sealed class SharedMemoryContract(SharedMemoryContract.Fixture groups) : TransportContract(groups),
    IClassFixture<SharedMemoryContract.Fixture>
{
    public sealed class Fixture() : ClusterFixture(OperatingSystem.IsLinux() ? "shm" : "tcp", _ => "sparcml.transport = auto");
}

/// <summary>Three hosts with interleaved ranks. One has a single rank, and the regions of another are short of almost everything.</summary>
public sealed class SeveralHostsContract(SeveralHostsContract.Fixture groups) : TransportContract(groups),
    IClassFixture<SeveralHostsContract.Fixture>
{
    public sealed class Fixture() : ClusterFixture(name: null, _ => "sparcml.transport = auto")
    {
        public override int HostOf(int rank) => "011020101"[rank] - '0';

        protected override string SettingsOf(int rank) =>
            $"sparcml {{ machine = host-{HostOf(rank)}, region-mib = {(HostOf(rank) == 1 ? "1" : "auto")} }}";
    }
}

public sealed class AkkaRemoteContract(AkkaRemoteContract.Fixture groups) : TransportContract(groups),
    IClassFixture<AkkaRemoteContract.Fixture>
{
    // Akka's smallest frame, so that most payloads are larger.
    public sealed class Fixture()
        : ClusterFixture("akka", _ => "sparcml.transport = akka\nakka.remote.dot-netty.tcp.maximum-frame-size = 32000b");
}

public abstract class ClusterFixture : GroupFixture, IDisposable
{
    private readonly Scratch _scratch = new();
    private readonly TestCluster _cluster;
    private readonly string? _name;

    private protected ClusterFixture(string? name, Func<Scratch, string> hocon) =>
        (_name, _cluster) = (name, new TestCluster(Nodes, hocon(_scratch)));

    public override Task DisposeAsync() => _cluster.DisposeAsync().AsTask();

    public void Dispose()
    {
        _scratch.Dispose();
        GC.SuppressFinalize(this);
    }

    protected override async Task<Communicator[]> StartAsync()
    {
        Communicator[] ranks =
            await Task.WhenAll([.. Enumerable.Range(0, Nodes).Select(rank => _cluster.Join(rank, SettingsOf(rank)))]).Soon();
        if (_name is not null)
            Assert.All(ranks, rank => Assert.Equal(_name, rank.Transport));
        return ranks;
    }

    protected virtual string SettingsOf(int rank) => "";
}
