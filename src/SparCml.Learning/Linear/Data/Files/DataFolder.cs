using System.IO.Hashing;
using SparCml.Learning.Common;

namespace SparCml.Learning.Linear;

/// <summary>Finds the files that a path of data stands for.</summary>
internal static class DataFolder
{
    /// <summary>What an error about one file of a folder ends with.</summary>
    public const string HowToLeaveOut = "move it out of the folder, or begin its name with _ or a dot";

    // Links can make a folder hold itself.
    private const int MaxDepth = 30;

    private const int DigestBytes = 8 << 20;
    private const int WindowBytes = 4 << 10;

    /// <summary>The file itself, or those in a folder and its subfolders in order of name.</summary>
    /// <remarks>Hidden names and markers such as <c>_SUCCESS</c> are left out, and so are a job's own files.</remarks>
    /// <param name="path">A file or a folder.</param>
    /// <param name="ownPaths">The files and folders that the job writes.</param>
    public static string[] List(string path, IEnumerable<string?> ownPaths)
    {
        if (!Directory.Exists(path))
            return File.Exists(path) ? [path] : throw new InvalidDataException("there is no such file or folder");
        HashSet<string> own = [.. ownPaths.OfType<string>().Select(RealPath)];
        return [.. Walk(path, own, depth: 0).Order(StringComparer.Ordinal)];
    }

    /// <summary>
    /// A hash of each file's name and length, and of evenly spread samples of its bytes: all of them, if the data is small.
    /// </summary>
    public static ulong[] Digests(string path, string[] files) => Array.ConvertAll(files, name =>
    {
        using FileStream file = TextFile.OpenRegular(name);
        var hash = new XxHash3(seed: file.Length);
        hash.Append(System.Text.Encoding.UTF8.GetBytes(Path.GetRelativePath(path, name).Replace('\\', '/')));
        long windows = Math.Clamp((file.Length + WindowBytes - 1) / WindowBytes, 1, Math.Max(1, DigestBytes / WindowBytes / files.Length));
        byte[] window = new byte[WindowBytes];
        for (long at = 0; at < windows; at++)
        {
            file.Position = Math.Max(0, file.Length - WindowBytes) * at / Math.Max(1, windows - 1);
            hash.Append(window.AsSpan(0, file.ReadAtLeast(window, WindowBytes, throwOnEndOfStream: false)));
        }

        return hash.GetCurrentHashAsUInt64();
    });

    private static IEnumerable<string> Walk(string folder, HashSet<string> own, int depth)
    {
        if (depth > MaxDepth)
            throw new InvalidDataException($"it has folders more than {MaxDepth} deep, or a link that leads in a circle");
        bool IsData(string entry) =>
            Path.GetFileName(entry)[0] is not ('.' or '_') && !own.Contains(RealPath(entry)) && !IsOwnFormat(entry);
        return Directory.GetFileSystemEntries(folder).Where(IsData)
            .SelectMany(entry => Directory.Exists(entry) ? Walk(entry, own, depth + 1) : [entry]);
    }

    /// <summary>A model or a checkpoint of an earlier run, or an output that is still being written.</summary>
    private static bool IsOwnFormat(string entry)
    {
        if (AtomicFile.IsUnfinished(entry))
            return true;
        // A pipe has no length, and must not be opened.
        if (new FileInfo(entry) is not { Exists: true, Length: > 0, LinkTarget: null })
            return false;
        using FileStream file = File.OpenRead(entry);
        byte[] head = new byte[8];
        return head.AsSpan(0, file.ReadAtLeast(head, head.Length, throwOnEndOfStream: false)).StartsWith("SPCML"u8);
    }

    /// <summary>The full path with every link on the way followed, so that two spellings of one file compare equal.</summary>
    private static string RealPath(string path)
    {
        string full = Path.TrimEndingDirectorySeparator(Path.GetFullPath(path));
        if (Path.GetDirectoryName(full) is not { } parent)
            return full;
        string own = Path.Combine(RealPath(parent), Path.GetFileName(full));
        return new FileInfo(own).LinkTarget is null ? own : RealPath(File.ResolveLinkTarget(own, returnFinalTarget: true)!.FullName);
    }
}
