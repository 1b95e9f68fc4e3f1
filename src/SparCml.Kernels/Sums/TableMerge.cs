using System.Numerics;
using System.Runtime.CompilerServices;
using System.Runtime.Intrinsics;
using System.Runtime.Intrinsics.X86;
using SparCml.Kernels.Simd;

namespace SparCml.Kernels.Sums;

/// <summary>
/// Merges sorted entries with four-byte values on AVX2, by looking each round's shuffles up in the <see cref="MergeTable"/>.
/// </summary>
/// <remarks>
/// No value crosses the middle of a vector, which older AMD cores do slowly, and equal indices cost nothing extra. A round has to know
/// where the last one ended, so a <i>block</i> of entries is cut into two <i>streams</i> whose rounds overlap in the processor. The second
/// stream's place in the output is known only once the first has ended, so it is merged on the stack and then copied.
/// </remarks>
internal static unsafe class TableMerge<T, TOperator>
    where T : unmanaged
    where TOperator : struct, IOperator<T>, IVectorOperator<T>
{
    // The most entries of one side in a stream.
    private const int StreamEntries = 2048;

    // A round stores a whole vector, however few entries it writes.
    private const int SpareEntries = 2 * MergeTable.Width;
    private const int ScratchEntries = (2 * StreamEntries) + SpareEntries;

    // The scratch holds its indices, and then its values.
    private const int ScratchValuesOffset = ScratchEntries * sizeof(int);

    // Cutting fewer than this into streams costs more than it saves.
    private const int MinEntriesToCut = 64;

    /// <returns>The number of entries written.</returns>
    public static int Run(Entries<T> left, Entries<T> right, Entries<T> output)
    {
        ArgumentOutOfRangeException.ThrowIfLessThan(output.Length, (long)left.Length + right.Length);
        int fewer = Math.Min(left.Length, right.Length);
        if (ScalarMerge.IsLopsided(fewer, Math.Max(left.Length, right.Length) / MergeTable.Width))
            return ScalarMerge.Run(default(TOperator), left, right, output);
        return fewer < MinEntriesToCut ? Finish(new Stream(left, right), output) : MergeBlocks(left, right, output);
    }

    [SkipLocalsInit]
    private static int MergeBlocks(Entries<T> left, Entries<T> right, Entries<T> output)
    {
        int* scratch = stackalloc int[2 * ScratchEntries];
        int written = 0;
        while (Math.Min(left.Length, right.Length) >= MinEntriesToCut)
        {
            int length = Math.Min(StreamEntries, (Math.Min(left.Length, right.Length) - 1) / 2);
            Stream first = CutStream(ref left, ref right, length);
            Stream second = CutStream(ref left, ref right, length);
            written += MergeBlock(first, output[written..], second, scratch);
        }

        return written + Finish(new Stream(left, right), output[written..]);
    }

    /// <summary>Takes off the entries below some index, at most <paramref name="length"/> of each side. Both have more than that.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static Stream CutStream(scoped ref Entries<T> left, scoped ref Entries<T> right, int length)
    {
        int end = Math.Min(left.Indices[length], right.Indices[length]);
        int leftCount = left[..length].CountBelow(end);
        int rightCount = right[..length].CountBelow(end);
        var stream = new Stream(left[..leftCount], right[..rightCount]);
        left = left[leftCount..];
        right = right[rightCount..];
        return stream;
    }

    /// <remarks>
    /// The second stream follows the first in the same arrays. A value lies at a fixed offset from its index, which saves registers.
    /// </remarks>
    [MethodImpl(MethodImplOptions.NoInlining)]
    private static int MergeBlock(Stream first, Entries<T> output, Stream second, int* scratch)
    {
        Cursor one, two;
        int written;
        fixed (int* left = first.Left.Indices, right = first.Right.Indices, into = output.Indices)
        fixed (T* leftValues = first.Left.Values, rightValues = first.Right.Values, intoValues = output.Values)
        {
            int* leftMiddle = left + first.Left.Length;
            int* rightMiddle = right + first.Right.Length;
            one = new Cursor { Left = left, Right = right, Output = into };
            two = new Cursor { Left = leftMiddle, Right = rightMiddle, Output = scratch };
            while (SafeRounds(
                Math.Min(leftMiddle - one.Left, leftMiddle + second.Left.Length - two.Left),
                Math.Min(rightMiddle - one.Right, rightMiddle + second.Right.Length - two.Right)) is > 0 and var rounds)
            {
                RunBoth(ref one, ref two, Offset(left, leftValues), Offset(right, rightValues), Offset(into, intoValues), rounds);
            }

            written = (int)(one.Output - into);
            first = first.After((int)(one.Left - left), (int)(one.Right - right));
            second = second.After((int)(two.Left - leftMiddle), (int)(two.Right - rightMiddle));
        }

        int scratched = (int)(two.Output - scratch);
        written += Finish(first, output[written..]);
        written += new Entries<T>(new(scratch, scratched), new(scratch + ScratchEntries, scratched)).CopyTo(output[written..]);
        return written + Finish(second, output[written..]);
    }

    /// <summary>The inner loop, on its own so that all that it needs stays in registers.</summary>
    [MethodImpl(MethodImplOptions.NoInlining)]
    private static void RunBoth(ref Cursor first, ref Cursor second, nint leftOffset, nint rightOffset, nint outputOffset, long rounds)
    {
        byte* table = MergeTable.Address;
        Cursor one = first;
        Cursor two = second;
        do
        {
            Round(table, ref one, leftOffset, rightOffset, outputOffset);
            Round(table, ref two, leftOffset, rightOffset, ScratchValuesOffset);
        }
        while (--rounds > 0);
        first = one;
        second = two;
    }

    /// <summary>Merges one stream alone.</summary>
    private static int Finish(Stream stream, Entries<T> output)
    {
        byte* table = MergeTable.Address;
        fixed (int* left = stream.Left.Indices, right = stream.Right.Indices, into = output.Indices)
        fixed (T* leftValues = stream.Left.Values, rightValues = stream.Right.Values, intoValues = output.Values)
        {
            var at = new Cursor { Left = left, Right = right, Output = into };
            while (SafeRounds(left + stream.Left.Length - at.Left, right + stream.Right.Length - at.Right) > 0)
                Round(table, ref at, Offset(left, leftValues), Offset(right, rightValues), Offset(into, intoValues));

            int written = (int)(at.Output - into);
            Stream rest = stream.After((int)(at.Left - left), (int)(at.Right - right));
            return written + ScalarMerge.Run(default(TOperator), rest.Left, rest.Right, output[written..]);
        }
    }

    /// <summary>How many rounds are sure to find four entries on each side. The output then has room for their whole vectors too.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static long SafeRounds(long leftCount, long rightCount) => Math.Min(leftCount, rightCount) / MergeTable.Width;

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static nint Offset(int* indices, T* values) => (nint)values - (nint)indices;

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static void Round(byte* table, ref Cursor at, nint leftOffset, nint rightOffset, nint outputOffset)
    {
        Vector256<int> left = Avx2.BroadcastVector128ToVector256(at.Left);
        Vector256<int> right = Avx2.BroadcastVector128ToVector256(at.Right);
        Vector256<byte> leftValues = Avx2.BroadcastVector128ToVector256((byte*)at.Left + leftOffset);
        Vector256<byte> rightValues = Avx2.BroadcastVector128ToVector256((byte*)at.Right + rightOffset);
        uint pattern = MergeTable.PatternOf(left, right);
        at.Left += (uint)BitOperations.PopCount(~pattern & MergeTable.LeftIsLater);
        at.Right += (uint)BitOperations.PopCount(~pattern & MergeTable.RightIsLater);

        nint slot = ((ushort*)table)[MergeTable.SlotOf(pattern)];
        nint row = slot & -MergeTable.RowBytes;
        Vector256<byte> leftShuffle = Vector256.Load(table + row);
        Vector256<byte> rightShuffle = Vector256.Load(table + row + Vector256<byte>.Count);
        (Avx2.Shuffle(left.AsByte(), leftShuffle) | Avx2.Shuffle(right.AsByte(), rightShuffle)).Store((byte*)at.Output);

        Vector256<byte> fromLeft = Avx2.Shuffle(leftValues, leftShuffle);
        Vector256<byte> fromRight = Avx2.Shuffle(rightValues, rightShuffle);
        Vector256<float> combined = TOperator.Apply(fromLeft.As<byte, T>(), fromRight.As<byte, T>()).As<T, float>();
        Vector256<float> hasEmptySide = (leftShuffle | rightShuffle).AsSingle();
        Avx.BlendVariable(combined, (fromLeft | fromRight).AsSingle(), hasEmptySide).Store((float*)((byte*)at.Output + outputOffset));
        at.Output += slot & (MergeTable.RowBytes - 1);
    }

    /// <summary>The next index of each side, and the place for the next one written.</summary>
    private struct Cursor
    {
        public int* Left;
        public int* Right;
        public int* Output;
    }

    private readonly ref struct Stream(Entries<T> left, Entries<T> right)
    {
        public Entries<T> Left { get; } = left;

        public Entries<T> Right { get; } = right;

        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        public Stream After(int leftCount, int rightCount) => new(Left[leftCount..], Right[rightCount..]);
    }
}
