using System.Runtime.CompilerServices;
using System.Runtime.Intrinsics;
using System.Runtime.Intrinsics.X86;
using SparCml.Kernels.Simd;

namespace SparCml.Kernels.Sums;

/// <summary>
/// Merges sorted entries with four-byte values on AVX2, by looking each round's shuffles up in the <see cref="MergeTable"/>.
/// </summary>
/// <remarks>
/// No value crosses the middle of a vector, which older AMD cores do slowly, and equal indices cost nothing extra. A <i>block</i> of
/// entries takes two passes. The <see cref="MergeTrace"/> finds the rounds of several streams at once. With its rounds known, each stream
/// in turn is then written straight to its place in the output, and no round waits for a comparison.
/// </remarks>
internal static unsafe class TableMerge<T, TOperator>
    where T : unmanaged
    where TOperator : struct, IOperator<T>, IVectorOperator<T>
{
    // The most entries of one side in a block, whose indices stay in the second cache between the passes.
    private const int BlockEntries = 8192;
    private const int MaxRoundsOfBlock = 2 * BlockEntries / MergeTable.Width;

    // Cutting fewer than this into streams costs more than it saves.
    private const int MinEntriesToCut = 64;

    /// <returns>The number of entries written.</returns>
    public static int Run(Entries<T> left, Entries<T> right, Entries<T> output)
    {
        ArgumentOutOfRangeException.ThrowIfLessThan(output.Length, (long)left.Length + right.Length);
        int written = 0;
        while (Math.Max(left.Length, right.Length) > BlockEntries && !IsLopsided(left, right))
        {
            int end = Math.Min(IndexAfterBlock(left), IndexAfterBlock(right));
            Entries<T> leftOfBlock = TakeBelow(ref left, end);
            Entries<T> rightOfBlock = TakeBelow(ref right, end);
            written += MergeBlock(leftOfBlock, rightOfBlock, output[written..]);
        }

        return written + MergeBlock(left, right, output[written..]);
    }

    private static bool IsLopsided(Entries<T> left, Entries<T> right) =>
        ScalarMerge.IsLopsided(Math.Min(left.Length, right.Length), Math.Max(left.Length, right.Length) / MergeTable.Width);

    private static int IndexAfterBlock(Entries<T> entries) => entries.Length > BlockEntries ? entries.Indices[BlockEntries] : int.MaxValue;

    private static Entries<T> TakeBelow(scoped ref Entries<T> entries, int end)
    {
        int count = entries[..Math.Min(entries.Length, BlockEntries)].CountBelow(end);
        Entries<T> taken = entries[..count];
        entries = entries[count..];
        return taken;
    }

    /// <summary>Takes a block, or lopsided sides of any length.</summary>
    private static int MergeBlock(Entries<T> left, Entries<T> right, Entries<T> output)
    {
        if (IsLopsided(left, right))
            return ScalarMerge.Run(default(TOperator), left, right, output);

        fixed (int* leftIndices = left.Indices, rightIndices = right.Indices, outputIndices = output.Indices)
        fixed (T* leftValues = left.Values, rightValues = right.Values, outputValues = output.Values)
        {
            var writer = new Writer
            {
                At = new MergeCursor(leftIndices, rightIndices),
                Output = outputIndices,
                LeftOffset = (nint)leftValues - (nint)leftIndices,
                RightOffset = (nint)rightValues - (nint)rightIndices,
                OutputOffset = (nint)outputValues - (nint)outputIndices,
            };
            if (Math.Min(left.Length, right.Length) >= MinEntriesToCut)
                WriteStreams(ref writer, left, right);
            WriteUntil(ref writer, index: int.MaxValue, end: new MergeCursor(leftIndices + left.Length, rightIndices + right.Length));

            int written = (int)(writer.Output - outputIndices);
            Entries<T> restOfLeft = left[(int)(writer.At.Left - leftIndices)..];
            Entries<T> restOfRight = right[(int)(writer.At.Right - rightIndices)..];
            return written + ScalarMerge.Run(default(TOperator), restOfLeft, restOfRight, output[written..]);
        }
    }

    /// <summary>Writes all the streams but for the last one's end, unless a side of the block runs short before.</summary>
    [SkipLocalsInit]
    private static void WriteStreams(ref Writer writer, Entries<T> left, Entries<T> right)
    {
        MergeCursor* starts = stackalloc MergeCursor[MergeTrace.Streams + 1];
        ushort* rows = stackalloc ushort[MaxRoundsOfBlock];
        starts[0] = writer.At;
        MergeTrace.Cut(left, right, starts);
        ushort* endOfRows = MergeTrace.Run(starts, rows);

        WriteTraced(ref writer, MergeTable.Address, rows, endOfRows);
        for (int stream = 1; stream < MergeTrace.Streams; stream++)
        {
            // A stream begins with an entry of the longer side, and at least one such entry lies before it.
            int firstIndex = left.Length >= right.Length ? *starts[stream].Left : *starts[stream].Right;
            // Rounds do not end at a cut. The last one goes past it, and this stream writes those entries again.
            if (!WriteUntil(ref writer, firstIndex, end: starts[MergeTrace.Streams]))
                return;
            while (writer.Output[-1] >= firstIndex)
                writer.Output--;
            writer.At = starts[stream];
            WriteTraced(ref writer, MergeTable.Address, rows + stream, endOfRows);
        }
    }

    /// <summary>The inner loop, on its own so that all that it needs stays in registers.</summary>
    [MethodImpl(MethodImplOptions.NoInlining)]
    private static void WriteTraced(ref Writer writer, byte* table, ushort* rows, ushort* endOfRows)
    {
        Writer local = writer;
        for (; rows < endOfRows; rows += MergeTrace.Streams)
        {
            var row = (MergeTable.Row*)(table + *rows);
            local.Write(row);
            local.At.Left += row->LeftTaken;
            local.At.Right += row->RightTaken;
        }

        writer = local;
    }

    /// <summary>Finds and writes round after round, until it has written <paramref name="index"/> or a higher one.</summary>
    /// <returns>False if a side ran short before.</returns>
    private static bool WriteUntil(ref Writer writer, int index, MergeCursor end)
    {
        byte* table = MergeTable.Address;
        Writer local = writer;
        bool hasReached = false;
        while (!hasReached && local.At.HasRound(end))
        {
            MergeCursor next = local.At;
            local.Write((MergeTable.Row*)(table + MergeTable.Advance(table, ref next)));
            local.At = next;
            hasReached = local.Output[-1] >= index;
        }

        writer = local;
        return hasReached;
    }

    /// <summary>Where a merge reads and writes next. A value lies at a fixed offset from its index, to save registers.</summary>
    private struct Writer
    {
        public MergeCursor At;
        public int* Output;
        public nint LeftOffset;
        public nint RightOffset;
        public nint OutputOffset;

        /// <summary>Writes a round as whole vectors. The output has room for them, since the sides have as many entries left.</summary>
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        public void Write(MergeTable.Row* row)
        {
            Vector256<byte> leftShuffle = row->LeftShuffle;
            Vector256<byte> rightShuffle = row->RightShuffle;
            (Place((byte*)At.Left, leftShuffle) | Place((byte*)At.Right, rightShuffle)).Store((byte*)Output);

            Vector256<byte> fromLeft = Place((byte*)At.Left + LeftOffset, leftShuffle);
            Vector256<byte> fromRight = Place((byte*)At.Right + RightOffset, rightShuffle);
            Vector256<float> combined = TOperator.Apply(fromLeft.As<byte, T>(), fromRight.As<byte, T>()).As<T, float>();
            Vector256<float> hasEmptySide = (leftShuffle | rightShuffle).AsSingle();
            Avx.BlendVariable(combined, (fromLeft | fromRight).AsSingle(), hasEmptySide).Store((float*)((byte*)Output + OutputOffset));
            Output += row->Written;
        }

        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        private static Vector256<byte> Place(byte* four, Vector256<byte> shuffle) =>
            Avx2.Shuffle(Avx2.BroadcastVector128ToVector256(four), shuffle);
    }
}
