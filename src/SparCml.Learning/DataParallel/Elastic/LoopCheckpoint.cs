using SparCml.Learning.Common;

namespace SparCml.Learning.DataParallel;

/// <summary>The file in which a loop keeps its state. Rank 0 writes it, and it belongs to one group while a rank of that lives.</summary>
internal sealed class LoopCheckpoint(Communicator world, string path, LoopState state) : ICheckpoint, IDisposable
{
    private static readonly ChecksummedFile s_file = new("SPCMLOOP", "loop checkpoint", version: 1);
    private static readonly CollectiveOptions s_mean = new() { Name = "loop residuals", Reduction = Reduction.Mean };
    private static readonly CollectiveOptions s_written = new() { Name = "loop checkpoint" };

    private GroupLock? _lock;

    public bool Exists => File.Exists(path);

    /// <remarks>Another rank's host need not have the folder until that rank becomes rank 0.</remarks>
    public void Claim()
    {
        if (world.Rank == 0)
            AtomicFile.CheckWritable(path);
        string target = AtomicFile.Target(path);
        if (!Directory.Exists(Path.GetDirectoryName(target)))
            return;
        _lock ??= GroupLock.TryTake($"{target}.", world.GroupId) ?? throw new InvalidDataException(
            $"The checkpoint {path} is in use by another group that is still running; stop that one, or use another file.");
        if (world.Rank == 0)
            AtomicFile.RemoveUnfinished(path);
    }

    public void Load() => s_file.Read(path, (reader, version) =>
    {
        state.Load(reader.BaseStream, ChecksummedFile.EndOfBody(reader.BaseStream), path);
        return version;
    });

    /// <summary>Every rank calls it.</summary>
    /// <remarks>
    /// A rank 0 that the others have gone on without must not put an older state over theirs. So its new file counts only after a barrier,
    /// which shows that the file was there while its generation ran. From then on, its successor's <see cref="Claim"/> removes that file.
    /// </remarks>
    public void Save()
    {
        Memory<float>[] means = [.. state.Residuals.Select(residual => residual.ToArray().AsMemory())];
        world.Wait(Task.WhenAll(means.Select(mean => world.AllReduceInPlaceAsync(mean, s_mean))));
        if (world.Rank != 0)
        {
            world.Wait(world.BarrierAsync(s_written));
            return;
        }

        AtomicFile.Write(path, file =>
        {
            s_file.Write(file, writer => state.Save(writer.BaseStream, means));
            world.Wait(world.BarrierAsync(s_written));
        });
    }

    public void Dispose()
    {
        _lock?.Dispose();
        _lock = null;
    }
}
