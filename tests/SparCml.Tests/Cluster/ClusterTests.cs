using System.Net;
using System.Net.Security;
using System.Net.Sockets;
using Akka.Actor;
using Akka.Configuration;
using SparCml.Actors.Membership;
using SparCml.Actors.Messages;
using SparCml.Actors.Transports;
using SparCml.Cli.Launch;
using Settings = SparCml.Actors.Settings;

namespace SparCml.Tests.Cluster;

public class ClusterTests
{
    [Theory]
    [InlineData("sparcml.rankz = 2", "sparcml.rankz is unknown")]
    [InlineData("sparcml.tls.keys = x", "sparcml.tls.keys is unknown")]
    [InlineData("sparcml.port-range = \"9-3\"", "a range of ports such as 7400-7499")]
    [InlineData("sparcml.timeline = \"/dev/null/trace\"", "(sparcml.timeline) cannot be made")]
    [InlineData("sparcml.ranks = many", "sparcml.ranks is 'many'")]
    [InlineData("sparcml { ranks = 2, rank = 2 }", "sparcml.rank is '2'")]
    [InlineData("sparcml.transport = udp", "one of auto, tcp, shm, akka, mpi")]
    [InlineData("sparcml.join-timeout = 30", "a time with its unit")]
    [InlineData("sparcml.seed-nodes = [nowhere]", "a list of host:port")]
    [InlineData("sparcml.ranks = 2", "needs sparcml.seed-nodes")]
    [InlineData("sparcml.tls.authority = a.pem", "TLS needs both")]
    public async Task A_wrong_setting_is_named_at_the_start(string hocon, string expected) =>
        Assert.Contains(expected,
            (await Assert.ThrowsAsync<ConfigurationException>(() => Communicator.JoinAsync(new JoinOptions { Config = hocon }))).Message);

    [Fact]
    public void An_address_that_others_can_reach_needs_TLS_or_trust()
    {
        Config open = "akka.remote.dot-netty.tcp { hostname = \"0.0.0.0\", public-hostname = localhost, enable-ssl = off }";
        Assert.Contains("mutual TLS",
            Assert.Throws<ConfigurationException>(() => NodeSystem.CheckedBindAddress(open, Settings.Load(null, _ => null))).Message);
        Assert.Equal(IPAddress.Any, NodeSystem.CheckedBindAddress(open, Settings.Load("sparcml.trusted-network = on", _ => null)));
    }

    [Fact]
    public void The_environment_overrides_the_file_and_every_shipped_file_loads()
    {
        foreach (string file in Directory.GetFiles(Path.Combine(Repository.Root, "hocon")))
        {
            Settings settings = Settings.Load(null, name => name switch { "SPARCML_CONFIG" => file, "SPARCML_RANKS" => "7", _ => null });
            Assert.Equal((7, 7400), (settings.Ranks, settings.SeedNodes[0].Port));
        }
    }

    [Fact]
    public void A_file_is_read_with_any_line_ending_and_refused_if_it_sets_nothing()
    {
        using var scratch = new Scratch();
        Settings Load(string text) => Settings.Load(null, name => name == "SPARCML_CONFIG" ? scratch.Write("node.conf", text) : null);
        Assert.Equal(3, Load("# a comment\rsparcml.ranks = 3\r").Ranks);
        Assert.EndsWith("no sparcml or akka section.", Assert.Throws<ConfigurationException>(() => Load("sparkml.ranks = 3")).Message);
    }

    [Fact]
    public async Task A_short_timeout_for_calls_does_not_keep_a_group_from_timing_a_slow_link()
    {
        await using var cluster = new TestCluster(3, "sparcml { call-timeout = 1ms, transport = akka }");
        Assert.All(await cluster.JoinAll(), rank => Assert.Equal(1, rank.Generation));
    }

    [Fact]
    public async Task Nodes_start_before_their_seed_and_take_the_free_ranks()
    {
        await using var cluster = new TestCluster(3);
        Task<Communicator>[] early = [cluster.Join(null), cluster.Join(null)];
        Communicator[] ranks = await Task.WhenAll([.. early, cluster.Join(null, $"sparcml {{ rank = 1, port = {cluster.SeedPort} }}")])
            .Soon();
        Assert.Equal([0, 2, 1], [.. ranks[..2].Select(rank => rank.Rank).Order(), ranks[2].Rank]);
    }

    [Fact]
    public async Task A_group_that_does_not_fill_says_who_is_there()
    {
        await using var cluster = new TestCluster(3, "sparcml.join-timeout = 4s");
        string message = (await Assert.ThrowsAsync<CollectiveTimeoutException>(cluster.Join(0).Soon)).Message;
        Assert.EndsWith($"1 of 3 nodes are there (127.0.0.1:{cluster.SeedPort}), 2 missing.", message);
    }

    [Fact]
    public async Task Peers_connect_to_the_advertised_data_port()
    {
        int bound = Launcher.FreePort();
        using var forwarder = new TcpListener(IPAddress.Loopback, 0);
        forwarder.Start();
        await using var cluster = new TestCluster(2, "sparcml.transport = tcp");
        Task<Communicator[]> joined = Task.WhenAll(
            cluster.Join(0, $"sparcml {{ data-port = {bound}, advertised-data-port = {((IPEndPoint)forwarder.LocalEndpoint).Port} }}"),
            cluster.Join(1, "sparcml.advertised-host = localhost"));
        using var stop = new CancellationTokenSource();
        int forwarded = 0;
        Task forwarding = Task.Run(async () =>
        {
            while (true)
            {
                using TcpClient outside = await forwarder.AcceptTcpClientAsync(stop.Token), inside = new();
                await inside.ConnectAsync(IPAddress.Loopback, bound);
                forwarded++;
                await Task.WhenAny(outside.GetStream().CopyToAsync(inside.GetStream(), stop.Token),
                    inside.GetStream().CopyToAsync(outside.GetStream(), stop.Token));
            }
        });
        await (await joined.Soon()).OnAll(rank => rank.BarrierAsync());
        Assert.InRange(forwarded, 1, 1000);
        await stop.CancelAsync();
        await Assert.ThrowsAnyAsync<OperationCanceledException>(() => forwarding);
    }

    [Fact]
    public async Task A_newcomer_joins_at_a_regroup_and_a_leaver_is_left_out()
    {
        await using var cluster = new TestCluster(3);
        Communicator[] ranks = await cluster.JoinAll();
        Task<Communicator> late = cluster.Join(null);
        // Rank 0 is the only seed, so it stays until the others know of the newcomer.
        Assert.True(SpinWait.SpinUntil(() => ranks.All(rank => rank.WaitingNodes == 1), TimeSpan.FromSeconds(60)));
        await ranks[0].DisposeAsync();
        Assert.All(ranks[1..], rank => Assert.Equal(1, rank.WaitingNodes));

        GroupChange[] changes = await ranks[1..].OnAll(rank => rank.RegroupAsync(progress: 10 * rank.Rank));
        Assert.All(changes, change => Assert.Equal([0], change.LostRanks));
        // A newcomer's request may still be on its way to the new coordinator.
        while (ranks[1].Size == 2)
            await ranks[1..].OnAll(rank => rank.RegroupAsync(progress: 10 + (10 * rank.Rank)));
        Communicator newcomer = await late.Soon();
        Assert.Equal((2, 3, 1, 20), (newcomer.Rank, newcomer.Size, newcomer.LastChange!.LeadingRank, newcomer.LastChange.GreatestProgress));
        await new[] { ranks[1], ranks[2], newcomer }.OnAll(rank => rank.BarrierAsync());
    }

    [Fact]
    public async Task A_newcomer_that_comes_after_the_last_seed_has_left_says_which_seeds_it_tried()
    {
        await using var cluster = new TestCluster(2);
        Communicator[] ranks = await cluster.JoinAll();
        await ranks[0].DisposeAsync();
        Exception error = await Assert.ThrowsAsync<CollectiveTimeoutException>(cluster.Join(null, "sparcml.join-timeout = 2s").Soon);
        Assert.StartsWith("No seed node let this node", error.Message);
        Assert.EndsWith($"@127.0.0.1:{cluster.SeedPort}.", error.Message);
        Assert.Equal(0, ranks[1].WaitingNodes);
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task Strangers_on_either_port_are_refused_while_the_job_goes_on(bool tls)
    {
        using var scratch = new Scratch();
        int dataPort = Launcher.FreePort();
        string security =
            $"sparcml {{ token = right, failure-timeout = 5s, transport = tcp }}\n{(tls ? Authority.Create(scratch, "group") : "")}"
            + "\nakka.remote { handshake-timeout = 5s, dot-netty.tcp.connection-timeout = 5s }";
        await using var cluster = new TestCluster(2, security);
        Communicator[] ranks = await Task.WhenAll(cluster.Join(0, $"sparcml.data-port = {dataPort}"), cluster.Join(1)).Soon();

        byte[] garbage = new byte[4096];
        new Random(1).NextBytes(garbage);
        string stranger = tls ? Authority.Create(scratch, "stranger") : "sparcml.token = wrong";
        List<Task> attempts =
        [
            .. ((int[])[dataPort, cluster.SeedPort]).SelectMany(
                port => ((byte[][])[garbage, [], [0xFF, 0xFF, 0xFF, 0x7F, .. garbage]]).Select(bytes => ExpectClosed(port, bytes))),
            Task.Run(() => ExpectRefusedHandshake(dataPort, stranger)),
            Assert.ThrowsAnyAsync<CollectiveException>(() => cluster.Join(null, $"{stranger}\nsparcml.join-timeout = 5s")),
        ];
        for (Task refused = Task.WhenAll(attempts).Soon(); !refused.IsCompleted;)
        {
            int[][] values = [[1], [2]];
            await ranks.OnAll(rank => rank.AllReduceInPlaceAsync<int>(values[rank.Rank]));
            Assert.Equal([3, 3], values.Select(value => value[0]));
        }

        await Task.WhenAll(attempts);
        Assert.All(await ranks.OnAll(rank => rank.RegroupAsync()), change => Assert.Empty(change.JoinedRanks));
    }

    [SkippableFact]
    public void Shared_memory_is_for_its_owner_alone_and_has_no_name_that_could_outlive_the_job()
    {
        Skip.IfNot(OperatingSystem.IsLinux(), "Only Linux shares memory.");
        using Segment segment = Segment.TryCreate(1 << 16)!;
        string path = $"/proc/self/fd/{segment.Name.Descriptor}";
        using var file = File.OpenHandle(path, share: FileShare.ReadWrite);
        Assert.Equal(UnixFileMode.UserRead | UnixFileMode.UserWrite, OperatingSystem.IsLinux() ? File.GetUnixFileMode(file) : default);
        Assert.Equal($"/memfd:sparcml-{segment.Name.Id:N} (deleted)", new FileInfo(path).LinkTarget);
        Assert.Null(Segment.TryOpen(segment.Name with { Id = Guid.NewGuid() }));
    }

    [Fact]
    public async Task A_node_has_no_serializer_that_lets_the_sender_name_a_type_and_no_logger_that_prints()
    {
        Settings settings = Settings.Load("sparcml.seed-nodes = []", _ => null);
        ActorSystem system = NodeSystem.CreateClustered(
            settings, new Credentials(settings), holdsRank: true, Microsoft.Extensions.Logging.Abstractions.NullLogger.Instance);
        // JSON, Protobuf, remote deployment, miscellaneous, primitive, system messages, reliable delivery.
        foreach (int serializer in (int[])[1, 2, 3, 16, 17, 22, 36])
            Assert.Contains("Cannot find serializer",
                Assert.ThrowsAny<Exception>(() => system.Serialization.Deserialize([], serializer, "System.Object")).Message);
        Assert.IsType<SilentLogger>(system.Settings.StdoutLogger);
        await system.Terminate();
    }

    [Fact]
    public void A_frame_past_the_limit_is_refused_before_anything_is_allocated()
    {
        byte[] prefix = new byte[Frame.PrefixBytes];
        Frame.WritePrefix(prefix, 10, Frame.MaxPayloadBytes + 1);
        Assert.Contains("the limits are", Assert.Throws<InvalidDataException>(() => Frame.ReadPrefix(prefix)).Message);
    }

    private static async Task ExpectClosed(int port, byte[] bytes)
    {
        using var client = new TcpClient();
        await client.ConnectAsync(IPAddress.Loopback, port);
        await client.GetStream().WriteAsync(bytes);
        Exception? reset = await Record.ExceptionAsync(() => client.GetStream().CopyToAsync(Stream.Null).Soon());
        Assert.True(reset is null or IOException, $"Port {port} was not closed: {reset}");
    }

    private static void ExpectRefusedHandshake(int port, string hocon)
    {
        using var socket = new Socket(SocketType.Stream, ProtocolType.Tcp) { ReceiveTimeout = 60_000 };
        socket.Connect(IPAddress.Loopback, port);
        var credentials = new Credentials(Settings.Load(hocon, _ => null));
        Exception? error = Record.Exception(() =>
        {
            if (credentials.Tls is null)
            {
                new Handshake(socket, credentials, accepting: false).Call(Guid.NewGuid(), 1, 0, attempt: 1, segmentBytes: 0, null);
                return;
            }

            // This client accepts the rank's certificate, so that it is the rank that refuses.
            using var tls = new SslStream(new NetworkStream(socket));
            tls.AuthenticateAsClient(new SslClientAuthenticationOptions
            {
                TargetHost = "sparcml",
                ClientCertificateContext = credentials.Tls.AsClient().ClientCertificateContext,
                RemoteCertificateValidationCallback = (_, certificate, _, _) => certificate?.Subject == "CN=group node",
            });
            tls.ReadExactly(new byte[1]);
        });
        Assert.True(error is not null && Handshake.IsFailure(error), $"{error}");
    }
}
