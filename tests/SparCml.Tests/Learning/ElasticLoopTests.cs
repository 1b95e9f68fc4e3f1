using SparCml.Learning;
using SparCml.Testing;

namespace SparCml.Tests.Learning;

/// <summary>The state here counts how often each row has been trained on, so a row that is skipped or repeated shows.</summary>
public sealed class ElasticLoopTests : IDisposable
{
    // A multiple of every joint batch of up to four ranks, so that no batch is filled up.
    private const int Rows = 48;

    private static readonly ElasticOptions s_options = new(Rows, BatchSize: 1, Epochs: 3) { PollSteps = 2 };

    private readonly Scratch _scratch = new();
    private readonly FaultyNetwork _network = new();

    public void Dispose() => _scratch.Dispose();

    [Theory]
    [InlineData(0, 1)]
    [InlineData(0, 9)]
    [InlineData(2, 30)]
    [InlineData(3, 41)]
    [InlineData(0, 42)]
    [InlineData(1, 43)]
    public async Task Whenever_a_rank_dies_the_survivors_agree_and_skip_no_row(int victim, int atMessage)
    {
        await using LocalGroup group = await LocalGroup.StartAsync(4, network: _network);
        int messages = 0;
        _network.Watch(sent =>
        {
            if (sent.From == victim && Interlocked.Increment(ref messages) == atMessage)
                _network.Kill(victim);
        });
        Task<Counter>[] runs = [.. group.Select(rank => Threads.Run(() => new Counter(rank, s_options).Run()))];
        Counter[] survivors = await Task.WhenAll(runs.Where((_, rank) => rank != victim)).Soon();
        Assert.All(survivors, survivor => Assert.Equal(survivors[0].Visits, survivor.Visits));
        // The one epoch in which the size changes may fill its last batch up.
        Assert.All(survivors[0].Visits, visits => Assert.InRange(visits, 3, 4));
        Assert.InRange(survivors[0].Visits.Sum(), 3 * Rows, (3 * Rows) + 2);
        Assert.Equal((3, 3), (survivors[0].Loop.World.Size, survivors[0].EpochsEnded));
    }

    [Fact]
    public async Task A_newcomer_is_healed_from_a_live_rank_and_takes_its_share()
    {
        await using LocalGroup pair = await LocalGroup.StartAsync(2);
        Task<Communicator> added = pair.AddNodeAsync();
        Task<Counter[]> founders = pair.OnThreads(rank => new Counter(rank, s_options).Run());
        Communicator joined = await added.Soon();
        Counter newcomer = await Threads.Run(() => new Counter(joined, s_options).Run()).Soon();
        Assert.All(await founders, founder => Assert.Equal(newcomer.Visits, founder.Visits));
        Assert.All(newcomer.Visits, visits => Assert.InRange(visits, 3, 4));
        Assert.InRange(newcomer.OwnSteps, 1, newcomer.Loop.Steps - 1);
    }

    [Fact]
    public async Task A_checkpoint_resumes_in_mid_epoch_at_another_rank_count_with_the_mean_residual()
    {
        ElasticOptions options = s_options with { Checkpoint = _scratch["loop"], CheckpointSteps = 6 };
        await using (LocalGroup pair = await LocalGroup.StartAsync(2))
        {
            await pair.OnThreads(rank =>
                Assert.Throws<OperationCanceledException>(() => new Counter(rank, options) { StopAtStep = 31 }.Run()));
        }

        await using LocalGroup three = await LocalGroup.StartAsync(3);
        Assert.All(await three.OnThreads(rank => new Counter(rank, options).Run()), resumed =>
        {
            Assert.All(resumed.Visits, visits => Assert.Equal(3, visits));
            Assert.Equal((30 + 12 + 16, 12 + 16), (resumed.Loop.Steps, resumed.OwnSteps));
            Assert.Equal((30 * 0.5f) + (28 * resumed.Loop.World.Rank), resumed.Residual[0]);
        });
    }

    [Fact]
    public async Task A_second_group_is_refused_the_checkpoint_on_every_rank_until_the_first_has_ended()
    {
        ElasticOptions options = s_options with { Checkpoint = _scratch["loop"], Epochs = 1 };
        await using LocalGroup first = await LocalGroup.StartAsync(1);
        await using LocalGroup second = await LocalGroup.StartAsync(2);
        InvalidDataException[] errors = [];
        void RunSecond() =>
            errors = second.OnThreads(rank => Assert.Throws<InvalidDataException>(new Counter(rank, options).Run)).GetAwaiter().GetResult();
        await first.OnThreads(rank =>
        {
            var counter = new Counter(rank, options);
            counter.Loop.Run(_ => { }, endEpoch: RunSecond);
            return counter;
        });
        Assert.Equal(2, errors.Count(error => error.Message.Contains("is in use by another group", StringComparison.Ordinal)));
        Assert.All(await second.OnThreads(rank => new Counter(rank, options).Run()), resumed => Assert.Equal(Rows, resumed.Loop.Steps));
        Assert.Equal([options.Checkpoint], Directory.GetFiles(_scratch[""]));
    }

    [Fact]
    public async Task Ranks_whose_hosts_have_different_checkpoints_resume_from_the_latest_with_its_residual()
    {
        string[] paths = [_scratch["older"], _scratch.Write("later", File.ReadAllBytes(Sample)), _scratch["none"]];
        await using (LocalGroup alone = await LocalGroup.StartAsync(1))
        {
            ElasticOptions options = s_options with { Checkpoint = paths[0], CheckpointSteps = 6 };
            await alone.OnThreads(rank => Assert.Throws<OperationCanceledException>(new Counter(rank, options) { StopAtStep = 7 }.Run));
        }

        await using LocalGroup three = await LocalGroup.StartAsync(3);
        Counter[] resumed = await three.OnThreads(rank => new Counter(rank, s_options with { Checkpoint = paths[rank.Rank] }).Run());
        Assert.Equal([15f, 15 + 28, 15 + 56], resumed.Select(counter => counter.Residual[0]));
    }

    [Fact]
    public async Task The_stored_sample_of_format_1_resumes()
    {
        string path = _scratch.Write("loop", File.ReadAllBytes(Sample));
        await using LocalGroup alone = await LocalGroup.StartAsync(1);
        Counter resumed = (await alone.OnThreads(rank => new Counter(rank, s_options with { Checkpoint = path }).Run()))[0];
        Assert.All(resumed.Visits, visits => Assert.Equal(3, visits));
        Assert.Equal((36 + 48, 15f), (resumed.OwnSteps, resumed.Residual[0]));
    }

    [Theory]
    [InlineData("cut", "is damaged or cut short")]
    [InlineData("flipped", "is damaged or cut short")]
    [InlineData("empty", "is not a SparCML loop checkpoint")]
    [InlineData("newer", "of format 2, and this release reads up to format 1")]
    [InlineData("seed", "does not fit this rank's 'position'. It is of 48 rows with seed 0, not of 48 with seed 7.")]
    [InlineData("state", "holds position, visits; but this rank has registered position, visits, more.")]
    public async Task A_checkpoint_that_does_not_fit_is_refused_on_every_rank_and_left_alone(string flaw, string message)
    {
        byte[] whole = File.ReadAllBytes(Sample);
        byte[] bytes = flaw switch
        {
            "cut" => whole[..^3],
            "flipped" => [.. whole[..60], (byte)~whole[60], .. whole[61..]],
            "empty" => [],
            "newer" => [.. whole[..8], 2, .. whole[9..]],
            _ => whole,
        };
        ElasticOptions options = s_options with { Checkpoint = _scratch.Write("loop", bytes), Seed = flaw == "seed" ? 7 : 0 };
        await using LocalGroup pair = await LocalGroup.StartAsync(2);
        InvalidDataException[] errors = await pair.OnThreads(rank =>
        {
            var counter = new Counter(rank, options);
            if (flaw == "state")
                counter.Loop.Register("more", _ => { }, _ => { });
            return Assert.Throws<InvalidDataException>(counter.Run);
        });
        Assert.All(errors, error => Assert.Contains(message, error.Message));
        Assert.Equal(bytes, File.ReadAllBytes(options.Checkpoint));
    }

    [Fact]
    public async Task State_of_more_than_2_GiB_reaches_the_other_rank()
    {
        const int Blocks = 2050;
        await using LocalGroup pair = await LocalGroup.StartAsync(2);
        Task<int>[] runs = [.. pair.Select(rank => Threads.Run(() =>
        {
            byte[] block = new byte[1 << 20];
            int inOrder = 0;
            void Save(BinaryWriter writer)
            {
                for (int number = 0; number < (rank.Rank == 0 ? Blocks : 0); number++)
                {
                    BitConverter.TryWriteBytes(block, number);
                    writer.Write(block);
                }
            }

            void Load(BinaryReader reader)
            {
                for (int number = 0; number < Blocks; number++)
                {
                    reader.BaseStream.ReadExactly(block);
                    inOrder += BitConverter.ToInt32(block) == number ? 1 : 0;
                }
            }

            var loop = new ElasticLoop(rank, new ElasticOptions(Rows: 1, BatchSize: 1, Epochs: 0));
            loop.Register("large", Save, Load);
            loop.Run(_ => { });
            return inOrder;
        }))];
        Assert.Equal((int[])[Blocks, Blocks], await Task.WhenAll(runs).WaitAsync(TimeSpan.FromMinutes(4)));
    }

    /// <summary>Two ranks wrote it after 30 steps.</summary>
    private static string Sample => Path.Combine(Repository.Root, "tests", "SparCml.Tests", "Learning", "Samples", "format-1.loop");

    private sealed class Counter
    {
        public Counter(Communicator world, ElasticOptions options)
        {
            Loop = new ElasticLoop(world, options);
            Loop.Register("visits", Save, Load);
            Loop.RegisterResidual(Residual);
        }

        public ElasticLoop Loop { get; }

        public int[] Visits { get; private set; } = new int[Rows];

        /// <summary>Grows by the rank's number in each step.</summary>
        public float[] Residual { get; } = [0];

        public int EpochsEnded { get; private set; }

        public int OwnSteps { get; private set; }

        public long? StopAtStep { get; init; }

        public Counter Run()
        {
            Loop.Run(Step, endEpoch: () => EpochsEnded++);
            return this;
        }

        private void Step(long[] rows)
        {
            if (Loop.Steps == StopAtStep)
                throw new OperationCanceledException();
            int[] visited = [.. Enumerable.Range(0, Rows).Select(row => rows.Count(mine => mine == row))];
            Loop.World.AllReduceInPlaceAsync<int>(visited).GetAwaiter().GetResult();
            Visits = [.. Visits.Zip(visited, (before, now) => before + now)];
            Residual[0] += Loop.World.Rank;
            OwnSteps++;
        }

        private void Save(BinaryWriter writer) => Array.ForEach([EpochsEnded, .. Visits], writer.Write);

        private void Load(BinaryReader reader)
        {
            EpochsEnded = reader.ReadInt32();
            Visits = [.. Visits.Select(_ => reader.ReadInt32())];
        }
    }
}
