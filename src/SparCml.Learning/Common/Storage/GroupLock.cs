namespace SparCml.Learning.Common;

/// <summary>A group's lock on a checkpoint, which keeps a second group from using it.</summary>
/// <remarks>
/// It is a shared lock on a file that is named after the group, so the system ends it with the process, however that ends.
/// It is shared because a rank that is frozen or cut off must not keep the rest of its group out.
/// </remarks>
internal sealed class GroupLock : IDisposable
{
    // To see that a lock file is unused, a process locks it for itself for a moment. Others that come just then have to look again.
    private const int Attempts = 10;
    private const int MaxPauseMilliseconds = 40;

    private readonly FileStream _file;

    private GroupLock(FileStream file) => _file = file;

    /// <param name="prefix">A full path up to where the lock file's own name begins.</param>
    /// <param name="group">The group's id.</param>
    /// <returns>Null if another group has it.</returns>
    public static GroupLock? TryTake(string prefix, Guid group)
    {
        for (int attempt = 1; attempt < Attempts; attempt++)
        {
            try
            {
                if (TryTakeOnce(prefix, group) is { } taken)
                    return taken;
            }
            catch (IOException)
            {
                // If it is not for that reason, the last attempt reports it.
            }

            Thread.Sleep(Random.Shared.Next(MaxPauseMilliseconds));
        }

        return TryTakeOnce(prefix, group);
    }

    public void Dispose()
    {
        _file.Dispose();
        _ = TryRemove(_file.Name);
    }

    /// <summary>Each group locks before it looks, so of two that come at once, at least one sees the other.</summary>
    private static GroupLock? TryTakeOnce(string prefix, Guid group)
    {
        string own = $"{prefix}group-{group:N}.lock";
        var taken = new GroupLock(new FileStream(own, FileMode.OpenOrCreate, FileAccess.Read, FileShare.Read));
        string[] all =
        [
            .. Directory.EnumerateFiles(Path.GetDirectoryName(own)!, "*.lock")
                .Where(path => path.Length == own.Length && path.StartsWith($"{prefix}group-", StringComparison.Ordinal)),
        ];
        // Its own file is gone if another process has removed it between its opening and its locking.
        if (all.Contains(own) && all.Where(path => path != own).All(TryRemove))
            return taken;
        taken.Dispose();
        return null;
    }

    /// <returns>False if some process holds a lock on the file.</returns>
    private static bool TryRemove(string path)
    {
        try
        {
            new FileStream(path, FileMode.Open, FileAccess.ReadWrite, FileShare.None, bufferSize: 0, FileOptions.DeleteOnClose).Dispose();
            return true;
        }
        catch (Exception e) when (e is IOException or UnauthorizedAccessException)
        {
            return e is FileNotFoundException or DirectoryNotFoundException;
        }
    }
}
