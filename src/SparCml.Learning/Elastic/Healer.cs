using System.IO.Hashing;
using System.Text;
using SparCml.Learning.Storage;

namespace SparCml.Learning.Elastic;

/// <summary>Makes all ranks' state that of the rank that is furthest on, or of a checkpoint. Every rank calls each method.</summary>
/// <remarks>
/// State passes through a temporary file, and is loaded only when it is whole. So it may be larger than any array, and a leader that is
/// lost in mid-transfer leaves each of the others with the state that it had.
/// </remarks>
internal sealed class Healer(Communicator world, LoopState state, string? checkpoint)
{
    // A rank that has never been healed ranks below any that has, and one that joined a running group below a founder.
    private const long Founder = -1;
    private const long Newcomer = -2;

    private static readonly CollectiveOptions s_claims = new() { Name = "loop claims" };
    private static readonly CollectiveOptions s_transfer = new() { Name = "loop state" };
    private static readonly CollectiveOptions s_mean = new() { Name = "loop residuals", Reduction = Reduction.Mean };

    private long? _unhealedClaim = world.LastChange?.JoinedRanks.Contains(world.Rank) == true ? Newcomer : Founder;

    public void CheckCheckpointPath()
    {
        if (checkpoint is not null && world.Rank == 0)
            AtomicFile.CheckWritable(checkpoint);
    }

    /// <param name="stage">How far this rank has come, from 0.</param>
    public void Heal(long stage)
    {
        using FileStream own = CreateTemporary();
        state.Save(own);
        Claim[] claims = Compare(new Claim(_unhealedClaim ?? stage, HashOf(own), File.Exists(checkpoint)));
        (int leader, Claim lead) = claims.Index().MaxBy(rank => rank.Item.Stage);
        int keeper = Array.FindIndex(claims, claim => claim.SeesCheckpoint);
        if (lead.Stage < 0 && keeper >= 0)
        {
            Resume(keeper);
        }
        else if (lead.Stage == Newcomer)
        {
            throw new CollectiveException("Every rank that held the training's state is lost, and there is no checkpoint.");
        }
        else
        {
            // On a slow link the state is worth many steps, so it stays home if all ranks have it already.
            bool allHaveIt = Array.TrueForAll(claims, claim => claim.Hash == lead.Hash);
            if (!allHaveIt)
                Transfer(own, leader);
            own.Position = 0;
            state.Load(own, $"The state of rank {leader}");
        }

        _unhealedClaim = null;
    }

    public void SaveCheckpoint()
    {
        if (checkpoint is null)
            return;
        float[][] means = [.. state.Residuals.Select(residual => residual.ToArray())];
        world.Wait(Task.WhenAll(means.Select(mean => world.AllReduceInPlaceAsync<float>(mean, s_mean))));
        if (world.Rank != 0)
            return;
        LoopCheckpoint.Write(checkpoint, stream =>
        {
            state.Save(stream);
            using var writer = new BinaryWriter(stream, Encoding.UTF8, leaveOpen: true);
            writer.Write(means.Length);
            Array.ForEach(means, mean => writer.WriteFloats(mean));
        });
    }

    /// <summary>Only its owner can open it, and it is gone with the process, however that ends.</summary>
    private static FileStream CreateTemporary()
    {
        string path = Path.GetTempFileName();
        var file = new FileStream(path, FileMode.Open, FileAccess.ReadWrite, FileShare.Delete, 1 << 16, FileOptions.DeleteOnClose);
        if (!OperatingSystem.IsWindows())
            File.Delete(path);
        return file;
    }

    private static long HashOf(Stream stream)
    {
        var hash = new XxHash3();
        stream.Position = 0;
        hash.Append(stream);
        return (long)hash.GetCurrentHashAsUInt64();
    }

    private Claim[] Compare(Claim mine)
    {
        long[] fields = [mine.Stage, mine.Hash, mine.SeesCheckpoint ? 1 : 0];
        long[] all = new long[fields.Length * world.Size];
        world.Wait(world.AllGatherDenseAsync<long>(fields, all, s_claims));
        return [.. all.Chunk(fields.Length).Select(theirs => new Claim(theirs[0], theirs[1], theirs[2] == 1))];
    }

    /// <summary>Replaces the file's content with that of the root's.</summary>
    private void Transfer(FileStream file, int root)
    {
        file.Position = 0;
        if (world.Rank != root)
            file.SetLength(0);
        world.Wait(world.BroadcastStreamAsync(file, root, s_transfer));
    }

    /// <summary>Every rank checks the file for itself, so all report a damaged one alike.</summary>
    private void Resume(int keeper)
    {
        using FileStream file = world.Rank == keeper ? File.OpenRead(checkpoint!) : CreateTemporary();
        Transfer(file, keeper);
        string name = checkpoint ?? $"The checkpoint of rank {keeper}";
        LoopCheckpoint.SeekBody(file, name);
        state.Load(file, name);
        state.LoadResiduals(file, name);
    }

    private readonly record struct Claim(long Stage, long Hash, bool SeesCheckpoint);
}
