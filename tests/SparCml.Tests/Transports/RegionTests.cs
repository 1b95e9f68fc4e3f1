using CsCheck;
using SparCml.Actors.Transports;
using SparCml.Kernels.Memory;

namespace SparCml.Tests.Transports;

/// <summary>A rank's region, and a second mapping of it that stands for another process's.</summary>
public sealed class RegionTests
{
    private const int RegionBytes = 1 << 20;

    [SkippableFact]
    public void A_block_is_reused_only_when_its_last_holder_has_let_go()
    {
        using OwnRegion region = Create();
        using RegionView peer = RegionView.TryOpen(region.Name)!;
        Assert.True(region.TryRent(RegionBytes, out Lease mine));
        mine.Bytes.Fill(7);
        Lease theirs = peer.Take(region.Lend(mine));
        Assert.False(mine.IsExclusive);
        mine.Dispose();

        Assert.False(region.TryRent(1, out _));
        Assert.False(theirs.IsExclusive);
        Assert.False(theirs.Bytes.ContainsAnyExcept((byte)7));
        theirs.Dispose();
        Assert.True(region.TryRent(RegionBytes, out Lease again));
        Assert.True(again.IsExclusive);
        again.Dispose();
    }

    [SkippableFact]
    public void Blocks_that_come_and_go_in_any_order_never_overlap_and_leave_the_region_whole() => Gen.Int.Holds(seed =>
    {
        using OwnRegion region = Create();
        using RegionView peer = RegionView.TryOpen(region.Name)!;
        var random = new Random(seed);
        List<(Lease Lease, byte Mark)> held = [];
        for (int step = 0; step < 250; step++)
        {
            if (random.Next(3) > 0 && region.TryRent(1 + random.Next(RegionBytes / 16), out Lease block))
            {
                block.Bytes.Fill((byte)step);
                held.Add((peer.Take(region.Lend(block)), (byte)step));
                block.Dispose();
            }
            else if (held.Count > 0)
            {
                Release(random.Next(held.Count));
            }
        }

        while (held.Count > 0)
            Release(0);
        Assert.True(region.TryRent(RegionBytes, out Lease whole));
        whole.Dispose();

        void Release(int place)
        {
            Assert.False(held[place].Lease.Bytes.ContainsAnyExcept(held[place].Mark));
            held[place].Lease.Dispose();
            held.RemoveAt(place);
        }
    }, count: 10);

    [SkippableFact]
    public void A_region_is_short_while_all_its_counters_are_in_use()
    {
        using OwnRegion region = Create();
        List<Lease> blocks = [];
        while (region.TryRent(1, out Lease block))
            blocks.Add(block);
        Assert.Equal(RegionView.MaxBlocks, blocks.Count);
        blocks[^1].Dispose();
        Assert.True(region.TryRent(1, out Lease last));
        blocks[^1] = last;
        blocks.ForEach(block => block.Dispose());
    }

    [SkippableFact]
    public void Inputs_that_are_never_disposed_leave_the_calls_most_of_the_region()
    {
        const int InputBytes = RegionBytes / 16;
        using OwnRegion region = Create();
        List<Lease> inputs = [];
        while (region.TryRentForInput(InputBytes, out Lease input))
            inputs.Add(input);
        Assert.Equal(4, inputs.Count);
        Assert.True(region.TryRent(12 * InputBytes, out Lease rest));
        rest.Dispose();

        inputs[0].Dispose();
        Assert.True(region.TryRentForInput(InputBytes, out Lease next));
        inputs[0] = next;
        inputs.ForEach(input => input.Dispose());
    }

    [SkippableFact]
    public async Task Threads_that_create_inputs_beside_the_rank_get_blocks_of_their_own()
    {
        using OwnRegion region = Create();
        await Task.WhenAll(Enumerable.Range(1, 3).Select(thread => Task.Run(() =>
        {
            for (int turn = 0; turn < 20_000; turn++)
            {
                Assert.True(thread == 1 ? region.TryRent(100, out Lease block) : region.TryRentForInput(100, out block));
                block.Bytes.Fill((byte)thread);
                Assert.False(block.Bytes.ContainsAnyExcept((byte)thread));
                block.Dispose();
            }
        })));
    }

    [SkippableFact]
    public void A_held_block_outlives_its_owner_and_a_span_that_outlives_it_is_harmless()
    {
        OwnRegion region = Create();
        RegionView peer = RegionView.TryOpen(region.Name)!;
        Assert.True(region.TryRent(10_000, out Lease before));
        Assert.True(region.TryRent(10_000, out Lease mine));
        mine.Bytes.Fill(7);
        Lease kept = peer.Take(region.Lend(mine));
        foreach (IDisposable owner in (IDisposable[])[before, mine, region, peer])
            owner.Dispose();

        Span<byte> bytes = kept.Bytes;
        Assert.False(bytes.ContainsAnyExcept((byte)7));
        kept.Dispose();
        // Unmapped memory would end the process here. Another test's region may have taken the address, so the bytes can be any.
        Assert.Equal(10_000, bytes.ToArray().Length);
        Assert.Null(RegionView.TryOpen(region.Name));
    }

    [SkippableTheory]
    [InlineData(0, 0, 8)]
    [InlineData(0, RegionView.CountersBytes, RegionBytes + 1)]
    [InlineData(0, long.MaxValue, 8)]
    [InlineData(0, RegionView.CountersBytes, -8)]
    [InlineData(1, RegionView.CountersBytes, 8)]
    [InlineData(-1, RegionView.CountersBytes, 8)]
    [InlineData(RegionView.MaxBlocks, RegionView.CountersBytes, 8)]
    public void A_place_outside_the_region_or_in_a_free_block_is_refused(int counter, long offsetBytes, long lengthBytes)
    {
        using OwnRegion region = Create();
        using RegionView peer = RegionView.TryOpen(region.Name)!;
        Assert.True(region.TryRent(8, out Lease block));
        using (block)
            Assert.Throws<InvalidDataException>(() => peer.Take(new RegionPlace(counter, offsetBytes, lengthBytes)));
    }

    private static OwnRegion Create()
    {
        Skip.IfNot(OperatingSystem.IsLinux(), "Only Linux has regions.");
        return OwnRegion.TryCreate(RegionBytes)!;
    }
}
