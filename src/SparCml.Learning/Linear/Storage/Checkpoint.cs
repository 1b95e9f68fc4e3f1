using SparCml.Learning.Common;

namespace SparCml.Learning.Linear;

/// <summary>
/// One file in a folder that holds a training's latest state, with a hash of its data and the settings that shape its path.
/// </summary>
internal sealed class Checkpoint(string folder, TrainingSet set, string settings)
{
    public const int Version = 2;

    private static readonly ChecksummedFile s_file = new("SPCMLCKP", "checkpoint", Version);

    private readonly CheckpointTimer _timer = new(shareOfTime: 0.1);

    public bool IsDue => _timer.IsDue;

    public bool Exists => File.Exists(Path);

    private string Path => PathIn(folder);

    /// <summary>Creates the folder, claims it for the group, and clears away what a kill during a write has left.</summary>
    public static GroupLock Prepare(string folder, Guid group)
    {
        GroupLock? claim = null;
        try
        {
            Directory.CreateDirectory(folder);
            string inFolder = System.IO.Path.GetFullPath(folder + System.IO.Path.DirectorySeparatorChar);
            claim = GroupLock.TryTake(inFolder, group) ?? throw new InvalidDataException(
                $"The checkpoint folder {folder} is in use by another group that is still running; stop that one, or use another folder.");
            AtomicFile.RemoveUnfinished(PathIn(folder));
            AtomicFile.CheckWritable(PathIn(folder));
            return claim;
        }
        catch (Exception e) when (e is IOException or UnauthorizedAccessException or ArgumentException)
        {
            claim?.Dispose();
            throw new InvalidDataException($"The checkpoint folder {folder} cannot be used: {e.Message}", e);
        }
        catch
        {
            claim?.Dispose();
            throw;
        }
    }

    /// <summary>Whether a folder holds a checkpoint that SGD made.</summary>
    public static bool IsOfSgd(string folder) =>
        File.Exists(PathIn(folder)) && s_file.Read(PathIn(folder), (reader, _) =>
        {
            reader.ReadInt64();
            return reader.ReadString().Contains("solver sgd", StringComparison.Ordinal);
        });

    public TrainingState Read() => s_file.Read(Path, (reader, version) =>
        reader.ReadInt64() != set.Fingerprint
            ? throw new InvalidDataException($"{Path} is from other training data; use another folder, or delete it.")
        : reader.ReadString() is var stored && stored != settings ? throw new InvalidDataException(
            $"{Path} was made with {stored}, but this run has {settings}; use another folder, or delete it.")
        : TrainingState.Read(reader, set, version));

    public void Write(TrainingState state) => _timer.Time(() =>
    {
        Directory.CreateDirectory(folder);
        s_file.Write(Path, writer =>
        {
            writer.Write(set.Fingerprint);
            writer.Write(settings);
            state.Write(writer, set);
        });
    });

    private static string PathIn(string folder) => System.IO.Path.Combine(folder, "checkpoint.sparcml");
}
