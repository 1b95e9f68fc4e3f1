using System.Runtime.Intrinsics;

namespace SparCml.Kernels.Simd;

/// <summary>A lane-wise operation at each vector width.</summary>
internal interface IVectorOperator<T>
{
    static abstract Vector128<T> Apply(Vector128<T> left, Vector128<T> right);

    static abstract Vector256<T> Apply(Vector256<T> left, Vector256<T> right);

    static abstract Vector512<T> Apply(Vector512<T> left, Vector512<T> right);
}
