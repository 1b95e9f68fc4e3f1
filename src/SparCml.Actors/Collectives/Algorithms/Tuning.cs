namespace SparCml.Actors.Collectives;

internal static class Tuning
{
    public static readonly int Window = Get("T_WINDOW", 2);
    public static readonly int Owners = Get("T_OWNERS", 0);
    public static readonly int SliceKb = Get("T_SLICE", 256);
    public static readonly int Spin = Get("T_SPIN", 30);
    public static readonly int Across = Get("T_ACROSS", 0);

    private static int Get(string name, int value) => int.TryParse(Environment.GetEnvironmentVariable(name), out int given) ? given : value;
}
