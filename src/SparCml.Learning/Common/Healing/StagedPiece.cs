namespace SparCml.Learning.Common;

/// <summary>A piece for the length of one healing, with the temporary file that holds its bytes where it needs one.</summary>
internal sealed class StagedPiece(StatePiece piece) : IDisposable
{
    private FileStream? _file;

    public StatePiece Piece => piece;

    /// <summary>Writes this rank's bytes.</summary>
    public void WriteTo(Stream stream)
    {
        if (piece.Streams)
        {
            piece.WriteTo(stream);
            return;
        }

        Rewound().CopyTo(stream);
    }

    /// <summary>Holds another rank's bytes for <see cref="Apply"/>.</summary>
    public void Stage(Stream arriving)
    {
        _file?.Dispose();
        _file = CreateTemporary();
        arriving.CopyTo(_file);
    }

    /// <summary>Loads what has been staged, or else keeps this rank's own.</summary>
    public void Apply(string origin)
    {
        if (_file is null && piece.Streams)
        {
            piece.Keep?.Invoke();
            return;
        }

        FileStream file = Rewound();
        piece.ReadFrom(file, file.Length, origin);
    }

    public void Dispose() => _file?.Dispose();

    /// <summary>Only its owner can open it, and it is gone with the process, however that ends.</summary>
    private static FileStream CreateTemporary()
    {
        string path = Path.GetTempFileName();
        var file = new FileStream(path, FileMode.Open, FileAccess.ReadWrite, FileShare.Delete, 1 << 16, FileOptions.DeleteOnClose);
        if (!OperatingSystem.IsWindows())
            File.Delete(path);
        return file;
    }

    /// <summary>The file, which gets this rank's bytes if it has none yet.</summary>
    private FileStream Rewound()
    {
        if (_file is null)
        {
            _file = CreateTemporary();
            piece.WriteTo(_file);
        }

        _file.Position = 0;
        return _file;
    }
}
