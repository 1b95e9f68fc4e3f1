using BenchmarkDotNet.Attributes;
using SparCml.Kernels.Coding;
using SparCml.Kernels.Memory;
using SparCml.Kernels.Selection;
using SparCml.Kernels.Simd;

namespace SparCml.Benchmarks;

/// <summary>The passes over a dense gradient of 2^24 floats, against a copy of it.</summary>
public class SelectionBenchmarks
{
    private const int N = 1 << 24;

    private static readonly PackedShape s_shape = Compression.Qsgd(4).Shape;

    private readonly float[] _gradient = new float[N];
    private readonly float[] _other = new float[N];
    private readonly float[] _scales = new float[s_shape.ScaleCount(N)];
    private readonly byte[] _codes = new byte[s_shape.CodeBytes(N)];

    [GlobalSetup]
    public void Generate()
    {
        var random = new Random(1);
        for (int i = 0; i < N; i++)
            (_gradient[i], _other[i]) = (random.NextSingle() + random.NextSingle() - 1, random.NextSingle() - 0.5f);
        Quantize4Bits();
    }

    [Benchmark(Baseline = true)]
    public void Copy() => _gradient.AsSpan().CopyTo(_other);

    [Benchmark]
    public void AddAndTop4Of512() => TopKSelection.AddAndTake(_gradient, _other, 4, 512, BufferPool.Shared, Cpu.Best).Dispose();

    [Benchmark]
    public void AddAndTop16Of512() => TopKSelection.AddAndTake(_gradient, _other, 16, 512, BufferPool.Shared, Cpu.Best).Dispose();

    [Benchmark]
    public bool Quantize4Bits() => Qsgd.TryPack<float>(_gradient, s_shape, 1, _scales, _codes, Cpu.Best);

    [Benchmark]
    public void Restore4Bits() => Qsgd.Unpack<float>(s_shape, _scales, _codes, _other, Cpu.Best);
}
