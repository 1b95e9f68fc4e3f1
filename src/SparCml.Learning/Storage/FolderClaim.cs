namespace SparCml.Learning.Storage;

/// <summary>A group's claim on a checkpoint folder, which keeps a second group from writing there.</summary>
/// <remarks>
/// A claim is a shared lock on a file that is named after the group, so the system ends it with the process, however that ends.
/// It is shared because a rank 0 that is frozen or cut off must not keep its successor out.
/// </remarks>
internal sealed class FolderClaim : IDisposable
{
    private const string Pattern = "group-*.lock";

    private readonly FileStream _file;

    private FolderClaim(FileStream file) => _file = file;

    /// <exception cref="InvalidDataException">Another group has the folder.</exception>
    public static FolderClaim Take(string folder, Guid group)
    {
        // Each group locks before it looks, so of two that come at once, at least one sees the other.
        string path = Path.GetFullPath(Path.Combine(folder, Pattern.Replace("*", $"{group:N}", StringComparison.Ordinal)));
        var claim = new FolderClaim(new FileStream(path, FileMode.OpenOrCreate, FileAccess.Read, FileShare.Read));
        if (Directory.GetFiles(folder, Pattern).Select(Path.GetFullPath).Where(other => other != path).All(TryRemove))
            return claim;
        claim.Dispose();
        throw new InvalidDataException(
            $"The checkpoint folder {folder} is in use by another group that is still running; stop that one, or use another folder.");
    }

    public void Dispose()
    {
        _file.Dispose();
        _ = TryRemove(_file.Name);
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
