using System.Runtime.InteropServices;
using SparCml.Kernels.Coding;

namespace SparCml.Actors.Collectives;

/// <summary>A list that owns the chunks of consecutive parts.</summary>
internal sealed class ChunkList : List<Chunk>, IDisposable
{
    /// <summary>The chunks of the first so many parts.</summary>
    public ReadOnlySpan<Chunk> OfParts(int parts)
    {
        int count = 0;
        while (parts > 0)
            parts -= this[count++].Shape.IsLast ? 1 : 0;
        return CollectionsMarshal.AsSpan(this)[..count];
    }

    public void Dispose()
    {
        ForEach(chunk => chunk.Dispose());
        Clear();
    }
}
