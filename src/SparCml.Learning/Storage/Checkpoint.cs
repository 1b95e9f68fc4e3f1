using System.Diagnostics;
using SparCml.Learning.Data;
using SparCml.Learning.Solvers;

namespace SparCml.Learning.Storage;

/// <summary>
/// One file in a folder that holds a training's latest state, with a hash of its data and the settings that shape its path.
/// </summary>
internal sealed class Checkpoint(string folder, TrainingSet set, string settings)
{
    private const string Magic = "SPCMLCKP";
    public const int Version = 2;

    // Checkpoints take at most about a tenth of the time.
    private const int PauseFactor = 10;

    private readonly Stopwatch _sinceWritten = Stopwatch.StartNew();
    private TimeSpan _writeTook;

    public bool IsDue => _sinceWritten.Elapsed >= PauseFactor * _writeTook;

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
        File.Exists(PathIn(folder)) && ChecksummedFile.Read(PathIn(folder), Magic, "checkpoint", Version, (reader, _) =>
        {
            reader.ReadInt64();
            return reader.ReadString().Contains("solver sgd", StringComparison.Ordinal);
        });

    public TrainingState Read() => ChecksummedFile.Read(Path, Magic, "checkpoint", Version, (reader, version) =>
        reader.ReadInt64() != set.Fingerprint
            ? throw new InvalidDataException($"{Path} is from other training data; use another folder, or delete it.")
        : reader.ReadString() is var stored && stored != settings ? throw new InvalidDataException(
            $"{Path} was made with {stored}, but this run has {settings}; use another folder, or delete it.")
        : TrainingState.Read(reader, set, version));

    public void Write(TrainingState state)
    {
        _sinceWritten.Restart();
        Directory.CreateDirectory(folder);
        ChecksummedFile.Write(Path, Magic, Version, writer =>
        {
            writer.Write(set.Fingerprint);
            writer.Write(settings);
            state.Write(writer, set);
        });
        _writeTook = _sinceWritten.Elapsed;
    }

    private static string PathIn(string folder) => System.IO.Path.Combine(folder, "checkpoint.sparcml");
}
