namespace SparCml.Kernels.Sums;

/// <summary>The value types that a vector can hold. The numbers go on the wire.</summary>
internal enum ValueKind : byte
{
    Float = 0,
    Double = 1,
    Int = 2,
    Long = 3,
}

internal static class ValueKinds
{
    public static ValueKind Of<T>() =>
        typeof(T) == typeof(float) ? ValueKind.Float
        : typeof(T) == typeof(double) ? ValueKind.Double
        : typeof(T) == typeof(int) ? ValueKind.Int
        : typeof(T) == typeof(long) ? ValueKind.Long
        : throw new NotSupportedException($"A vector holds float, double, int or long values, not {typeof(T).Name}.");

    public static bool IsFloatingPoint<T>() => Of<T>() is ValueKind.Float or ValueKind.Double;
}
