using BenchmarkDotNet.Attributes;
using SparCml.Cli.Bench;
using SparCml.Kernels.Coding;
using SparCml.Kernels.Memory;
using SparCml.Kernels.Simd;
using SparCml.Kernels.Sums;

namespace SparCml.Benchmarks;

/// <summary>The kernels on one chunk's worth of sparse entries, as they run in a collective. Times are for one input entry.</summary>
public class SparseBenchmarks
{
    private const int Count = 1 << 16;

    private readonly int[] _indices = new int[2 * Count];
    private readonly float[] _values = new float[2 * Count];
    private Part<float> _left = null!;
    private Part<float> _right = null!;
    private float[] _dense = [];
    private Lease _gaps;
    private Lease _bitmap;

    [Params(0.00781, 0.3)]
    public double Density { get; set; }

    [GlobalSetup]
    public void Generate()
    {
        var workload = new Workload(2, (int)(1.05 * Count / Density), Density, Pattern.Uniform);
        (_left, _right, _dense) = (workload.Input(0).Share().Take(Count), workload.Input(1).Share().Take(Count),
            new float[workload.Dimension]);
        (_gaps, _bitmap) = (GapCodec.Encode(_left.Indices, BufferPool.Shared, Cpu.Best),
            BitmapCodec.Encode(_left.Indices, 0, _left.Width, BufferPool.Shared));
    }

    [Benchmark(OperationsPerInvoke = 2 * Count)]
    public int Merge() => Merge(Cpu.Best);

    [Benchmark(OperationsPerInvoke = 2 * Count)]
    public int MergeAvx2() => Merge(Cpu.Best < SimdLevel.Avx2 ? Cpu.Best : SimdLevel.Avx2);

    [Benchmark(OperationsPerInvoke = 2 * Count)]
    public int MergeScalar() => Merge(SimdLevel.Scalar);

    [Benchmark(OperationsPerInvoke = Count)]
    public void Scatter() => Reduction.Sum.For<float>().Scatter(_left.Entries, _dense, 0, sparseIsLeft: false);

    [Benchmark(OperationsPerInvoke = Count)]
    public void EncodeGaps() => GapCodec.Encode(_left.Indices, BufferPool.Shared, Cpu.Best).Dispose();

    [Benchmark(OperationsPerInvoke = Count)]
    public void DecodeGaps() => GapCodec.Decode(_gaps.Bytes, _indices.AsSpan(0, Count), BufferPool.Shared, Cpu.Best);

    [Benchmark(OperationsPerInvoke = Count)]
    public void EncodeBitmap() => BitmapCodec.Encode(_left.Indices, 0, _left.Width, BufferPool.Shared).Dispose();

    [Benchmark(OperationsPerInvoke = Count)]
    public void DecodeBitmap() => BitmapCodec.Decode(_bitmap.Bytes, 0, _left.Width, Count, _indices, Cpu.Best);

    private int Merge(SimdLevel level) => Reduction.Sum.For<float>().Merge(_left.Entries, _right.Entries, new(_indices, _values), level);
}
