using SparCml.Actors.Messages;
using SparCml.Kernels.Memory;
using SparCml.Kernels.Simd;
using SparCml.Kernels.Sums;

namespace SparCml.Actors.Collectives;

/// <summary>Measures a group's links and its speed of summing, and gives every rank the same figures: those of the slowest.</summary>
/// <remarks>Noise only ever adds time, so a rank takes the least of several tries.</remarks>
internal static class Probe
{
    private const int Tries = 8;
    private const int MediumTries = 3;
    private const int MergedEntries = 1 << 13;

    // A link on which the medium message takes this long is slow enough to be judged by it.
    private const double SlowSeconds = 2e-3;
    private const int MediumBytes = 32 << 10;
    private const int LargeBytes = 256 << 10;

    // Loopback is slower than this only if the kernel has been told to limit it.
    private const double ShapedSecondsPerByte = 1.5e-9;

    /// <remarks>
    /// Within a machine the processors are the link, so its costs keep their ratio to those of summing. Timing them while the ranks are
    /// starting would add only noise, and with it a different plan in each run.
    /// </remarks>
    public static async Routine<Network> RunAsync(Call call, Site site)
    {
        Group group = call.Collective.Group;
        double[] worst = await WorstAsync(call, (int)site.Near, site.RanksPerCore, site.IsPaced ? 1 : 0);
        var medium = (Medium)(int)worst[0];
        double ranksPerCore = worst[1];
        // Ranks may differ in their pacing, but have to agree on this, since it decides which messages a call has.
        bool sharesMemory = medium == Medium.SharedMemory && worst[2] == 0;
        if (group.IsOnOneMachine && medium == Medium.SharedMemory)
            return new Network(LinkCosts.SharedMemory) { RanksPerCore = ranksPerCore, IsTypical = true, SharesMemory = sharesMemory };

        // A host's ranks share its link, so only its head sends on it.
        HostLayout hosts = group.Hosts;
        int[] ring = group.IsOnOneMachine ? hosts.RanksOf(0)
            : hosts.Local.Rank == HostLayout.Head ? Array.ConvertAll(hosts.RanksFrom(0), host => host[HostLayout.Head])
            : [call.Rank];
        LinkCosts far = await MeasureAsync(call, ring, ring.Length / 2, group.IsOnOneMachine);
        if (group.IsOnOneMachine && medium == Medium.LoopbackTcp && far.SecondsPerByte < ShapedSecondsPerByte * ranksPerCore)
            return new Network(LinkCosts.LoopbackTcp) { RanksPerCore = ranksPerCore, IsTypical = true };

        LinkCosts near = !group.IsTiered ? far
            : medium == Medium.SharedMemory ? LinkCosts.SharedMemory
            : await MeasureAsync(call, hosts.RanksOf(hosts.OwnHost), 1, isNear: true);
        double[] slowness = await WorstAsync(call, MergeSeconds(call) / WorkCosts.Merge(2 * MergedEntries));
        return new Network(near, far, Math.Clamp(slowness[0], 0.1, 10), ranksPerCore) { SharesMemory = sharesMemory };
    }

    /// <summary>Each rank of the ring sends to the one so many places on, all at once, as in a collective.</summary>
    private static async Routine<LinkCosts> MeasureAsync(Call call, int[] ring, int distance, bool isNear)
    {
        int place = Array.IndexOf(ring, call.Rank);
        int to = ring[(place + distance) % ring.Length];
        int from = ring[(place + ring.Length - distance) % ring.Length];
        double[] small = await TimeAsync(call, to, from, 0, Tries);
        int bytes = MediumBytes;
        double[] large = await TimeAsync(call, to, from, bytes, MediumTries);
        if (large[0] - small[0] < SlowSeconds)
        {
            // A shaper lets a first burst through at full speed, so the link may yet turn out too slow for many tries.
            bytes = LargeBytes;
            large = await TimeAsync(call, to, from, bytes, MediumTries);
            if (large[0] - small[0] < SlowSeconds * LargeBytes / MediumBytes)
                large = [.. large.Zip(await TimeAsync(call, to, from, bytes, Tries - MediumTries), Math.Min)];
        }

        double messageSeconds = Math.Min(small[1], small[0] / 6);
        double perByte = Math.Max(large[0] - small[0], large[0] / 4) / bytes;
        // These bytes stayed in the cache; those of a large vector come from memory as well. What a slow link takes beyond that is waiting.
        double workPerByte = isNear ? Math.Min(perByte, ShapedSecondsPerByte) + WorkCosts.Copy(1) : 0;
        return new LinkCosts((small[0] / 2) - (2 * messageSeconds), perByte, messageSeconds, workPerByte);
    }

    /// <returns>The seconds until so many bytes are acknowledged, and those that sending takes.</returns>
    private static async Routine<double[]> TimeAsync(Call call, int to, int from, int bytes, int tries)
    {
        using Lease payload = call.Context.Pool.Rent<byte>(bytes);
        payload.Bytes.Clear();
        var ping = new ProbeStep(IsEcho: false);
        var echo = new ProbeStep(IsEcho: true);
        (double roundTrip, double sending) = to == call.Rank ? (0, 0) : (double.MaxValue, double.MaxValue);
        for (int attempt = 0; attempt < tries && to != call.Rank; attempt++)
        {
            double start = call.Context.Host.Now;
            call.Main.Send(to, ping, new ByteChunk(bytes, payload.Retain()));
            sending = Math.Min(sending, call.Context.Host.Now - start);
            // Bytes in shared memory cross between the cores only when they are read.
            using (Content arrived = await call.Main.ReceiveAsync(from, ping))
            {
                if (arrived.Buffers.Values.Bytes.ContainsAnyExcept((byte)0))
                    throw new InvalidDataException("A probe arrived changed.");
            }

            call.Main.Send(from, echo);
            using Content answer = await call.Main.ReceiveAsync(to, echo);
            roundTrip = Math.Min(roundTrip, call.Context.Host.Now - start);
        }

        return await WorstAsync(call, roundTrip, sending);
    }

    private static double MergeSeconds(Call call)
    {
        BufferPool pool = call.Context.Pool;
        using Part<float> left = RandomEntries(pool, seed: 1), right = RandomEntries(pool, seed: 2);
        using var sum = Part<float>.Sparse(pool, 0, int.MaxValue, 2 * MergedEntries);
        double least = double.MaxValue;
        for (int attempt = 0; attempt < Tries; attempt++)
        {
            double start = call.Context.Host.Now;
            Reduction.Sum.For<float>().Merge(left.Entries, right.Entries, sum.Entries, Cpu.Best);
            // In the simulator, this is what moves the clock.
            call.Context.Host.Worked(WorkCosts.Merge(2 * MergedEntries));
            least = Math.Min(least, call.Context.Host.Now - start);
        }

        return least;
    }

    private static Part<float> RandomEntries(BufferPool pool, int seed)
    {
        var part = Part<float>.Sparse(pool, 0, int.MaxValue, MergedEntries);
        var random = new Random(seed);
        Span<int> indices = part.Indices;
        int index = 0;
        for (int i = 0; i < indices.Length; i++)
        {
            index += random.Next(1, 256);
            indices[i] = index;
        }

        part.Values.Fill(1);
        return part;
    }

    // Floats, because theirs is the code that most programs go on to use, and compiling it takes longer than all the measuring.
    private static async Routine<double[]> WorstAsync(Call call, params double[] figures)
    {
        using var mine = Part<float>.Dense(call.Context.Pool, 0, figures.Length);
        for (int i = 0; i < figures.Length; i++)
            mine.Values[i] = (float)figures[i];
        var exchange = new Exchange<float>(call.Main, Reduction.Max.For<float>(), Compression.None, isPlain: true, beginsDense: true);
        using Part<float> worst = await RecursiveDoubling.RunAsync(exchange, mine);
        return Array.ConvertAll(worst.Values.ToArray(), figure => (double)figure);
    }
}
