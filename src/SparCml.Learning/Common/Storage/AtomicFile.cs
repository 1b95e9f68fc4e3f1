using System.Text.RegularExpressions;

namespace SparCml.Learning.Common;

/// <summary>Writes a file so that a crash leaves either the old one or the new one, whole.</summary>
internal static partial class AtomicFile
{
    /// <summary>Whether a path is of a file that is being written, or was when its process was killed.</summary>
    public static bool IsUnfinished(string path) => UnfinishedName().IsMatch(path);

    /// <summary>Whether a path names a device or an open stream, such as <c>/dev/stdout</c>, which must never be replaced.</summary>
    public static bool IsDevice(string path) =>
        Path.GetFullPath(path) is var full && !full.StartsWith("/dev/shm/", StringComparison.Ordinal)
        && (full.StartsWith("/dev/", StringComparison.Ordinal) || full.StartsWith("/proc/", StringComparison.Ordinal));

    public static void Write(string path, Action<Stream> write)
    {
        string target = Target(path);
        string temporary = $"{target}.{Environment.ProcessId}.partial";
        try
        {
            using (var stream = new FileStream(temporary, FileMode.Create, FileAccess.ReadWrite, FileShare.None, 1 << 16))
            {
                write(stream);
                stream.Flush(flushToDisk: true);
            }

            File.Move(temporary, target, overwrite: true);
        }
        finally
        {
            if (File.Exists(temporary))
                File.Delete(temporary);
        }
    }

    /// <summary>Tries the place without touching what is there.</summary>
    /// <param name="path">The file to write later.</param>
    /// <param name="others">Paths that it must not replace.</param>
    /// <exception cref="InvalidDataException">It cannot be written.</exception>
    public static void CheckWritable(string path, params IEnumerable<string?> others)
    {
        try
        {
            string target = Target(path);
            string? problem = Directory.Exists(target) ? "it is a folder"
                : !Directory.Exists(Path.GetDirectoryName(target)) ? "its folder does not exist"
                : IsDevice(path) || IsDevice(target) ? "it is a device"
                : others.Any(other => !string.IsNullOrEmpty(other) && Target(other) == target) ? "this job uses it for something else"
                : null;
            if (problem is not null)
                throw new InvalidDataException($"{path} cannot be written: {problem}.");
            File.Create($"{target}.{Environment.ProcessId}.partial", 1, FileOptions.DeleteOnClose).Dispose();
        }
        catch (Exception e) when (e is IOException or UnauthorizedAccessException or ArgumentException)
        {
            throw new InvalidDataException($"{path} cannot be written: {e.Message}", e);
        }
    }

    /// <summary>Removes what other processes have begun to write in place of a file.</summary>
    public static void RemoveUnfinished(string path)
    {
        string target = Target(path);
        foreach (string other in Directory.GetFiles(Path.GetDirectoryName(target)!, "*.partial"))
        {
            if (UnfinishedName().Replace(other, "") == target)
                File.Delete(other);
        }
    }

    /// <summary>The full path of the file that a write replaces, behind any links.</summary>
    public static string Target(string path) =>
        (File.Exists(path) ? File.ResolveLinkTarget(path, returnFinalTarget: true)?.FullName : null) ?? Path.GetFullPath(path);

    [GeneratedRegex(@"\.\d+\.partial$")]
    private static partial Regex UnfinishedName();
}
